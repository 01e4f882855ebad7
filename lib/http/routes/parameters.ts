import { CUSTOM_ROUTE_ARGS_METADATA, ROUTE_ARGS_METADATA } from '@nestjs/common/constants.js';
import { RouteParamtypes } from '@nestjs/common/enums/route-paramtypes.enum.js';
import { CLIENT_IP } from '../requests/variants.js';
import type { Controller } from './metadata.js';

/** What a handler's parameters take from a request, beside its URL. */
export interface Parameters {
  /** The headers that they name, and `CLIENT_IP` for `@Ip()`. */
  readonly named: readonly string[];
  /** Whether one of them may read any header, as `@Req()` and a custom decorator may. */
  readonly seeRequest: boolean;
}

export function parametersOf(controller: Controller, method: string): Parameters {
  const declared = (Reflect.getMetadata(ROUTE_ARGS_METADATA, controller, method) ?? {}) as Record<
    string,
    { data?: unknown }
  >;
  const named = new Set<string>();
  let seeRequest = false;
  for (const [key, { data }] of Object.entries(declared)) {
    // By name, since Nest 10 and 11 have no decorators for cookies.
    const type = RouteParamtypes[Number(key.split(':')[0])];
    if (type === 'HEADERS' && typeof data === 'string' && data) named.add(data.toLowerCase());
    else if (type === 'IP') named.add(CLIENT_IP);
    else if (type === 'COOKIES' || type === 'SIGNED_COOKIES') named.add('cookie');
    else if (type === 'HEADERS' || type === 'REQUEST' || key.includes(CUSTOM_ROUTE_ARGS_METADATA))
      seeRequest = true;
  }
  return { named: [...named].sort(), seeRequest };
}
