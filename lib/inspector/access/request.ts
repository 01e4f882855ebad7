import type { IncomingHttpHeaders } from 'node:http';
import { BadRequestException, type ExecutionContext } from '@nestjs/common';
import { isRecord } from '../../util/check-options.js';
import { PARAMETERS_HEADER } from '../protocol.js';

/** What the requests of all HTTP adapters have in common. */
export interface Request {
  readonly headers: IncomingHttpHeaders;
}

/** A request's parameters, all of them text. */
export type Parameters = Partial<Record<string, string>>;

export function headersOf(context: ExecutionContext): IncomingHttpHeaders {
  return context.switchToHttp().getRequest<Request>().headers;
}

export function parametersOf({ headers }: Request): Parameters {
  const parameters = parse(String(headers[PARAMETERS_HEADER]));
  if (isRecord(parameters) && Object.values(parameters).every((one) => typeof one === 'string')) {
    return parameters as Parameters;
  }
  throw new BadRequestException(`"${PARAMETERS_HEADER}" must hold a JSON object of strings.`);
}

function parse(header: string): unknown {
  try {
    return JSON.parse(decodeURIComponent(header));
  } catch {
    return undefined;
  }
}
