import { lastValueFrom, type Observable } from 'rxjs';
import { type Audited, Uncached } from '../core/call.js';
import type { Head, Reply } from './platforms/reply.js';
import { bodyOf, type Delivery, isStreamOrError } from './responses/body.js';
import { untilOver } from './responses/detached-response.js';
import { HeadRecorder } from './responses/head-recorder.js';
import { changesBetween } from './responses/headers.js';
import type { StoredResponse } from './responses/stored-response.js';

type Response = Pick<StoredResponse, 'status' | 'headers' | 'json' | 'value'>;

export interface AnsweredRequest {
  readonly reply: Reply;
  readonly headBefore: Head;
  readonly delivery: Delivery;
  readonly runHandler: () => Observable<unknown>;
}

/** What the audit compares of a response, and so how the path of a difference starts. */
class ResponseData {
  readonly status: number;
  /** As one text, so that the path of a difference names no header. */
  readonly headers: string;
  readonly body: unknown;

  constructor({ status, headers, json, value }: Response, before: Head) {
    this.status = status ?? before.status;
    this.headers = JSON.stringify(headers);
    this.body = value ?? (json === undefined ? value : JSON.parse(json.toString()));
  }
}

/**
 * Runs a handler again for the audit, as for a refresh: once its request's response is over.
 *
 * @param isOwn Whether a stored response is of the request's variant, and was its answer.
 */
export function auditedRoute(
  { reply, headBefore, delivery, runHandler }: AnsweredRequest,
  isOwn: (response?: StoredResponse) => boolean,
): Audited {
  const noResult = new Uncached(undefined);
  return {
    dataOf(stored) {
      const response = stored as StoredResponse;
      const data = isOwn(response) ? new ResponseData(response, headBefore) : undefined;
      return data?.body === undefined ? undefined : data;
    },

    async run() {
      await untilOver(reply.raw);
      if (!isOwn()) return noResult;
      const recorder = HeadRecorder.inBackground(reply, headBefore);
      const result = await lastValueFrom(runHandler(), { defaultValue: undefined });
      const head = await recorder.after();
      if (head === undefined || head.status >= 500 || isStreamOrError(result)) return noResult;
      const [body] = bodyOf(result, reply, delivery, false) ?? [];
      if (body === undefined) return noResult;
      const headers = changesBetween(headBefore.headers, head.headers);
      return new ResponseData({ ...body, status: head.status, headers }, headBefore);
    },
  };
}
