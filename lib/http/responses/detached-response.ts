import { OutgoingMessage, type ServerResponse } from 'node:http';
import { ignore } from '../../util/awaitable.js';
import type { Head, Reply } from '../platforms/reply.js';

const HEADER_METHODS = [
  ...['setHeader', 'setHeaders', 'appendHeader', 'removeHeader'],
  ...['getHeader', 'getHeaders', 'getHeaderNames', 'hasHeader'],
] as const;

/** A client that reads slowly must not hold up a refresh. */
const MAX_WAIT_MS = 1000;

type Methods = Record<string, (...args: unknown[]) => unknown>;

/** A response that has been sent, as a handler that is still to run sees it. */
export interface Detached {
  /** What the client got. */
  readonly sent: Head;
  /** What the handler has made of it since, or `undefined` if it tried to send a body itself. */
  head(): Head | undefined;
}

/**
 * Lets a handler go on after its request has been answered from the cache. Nest gives a handler the
 * response of its request, and we cannot give it another. So once that response is on its way, we
 * patch it into a draft: it starts as `head`, takes what the handler sets, and sends nothing.
 */
export function detachWhenSent(reply: Reply, head: Head): Promise<Detached> {
  return whenSent(reply.raw, () => detach(reply, head));
}

/** As `detachWhenSent`, for a handler that has not begun. Call `untilOver` first. */
export function detachForRefresh(reply: Reply, head: Head): Detached {
  const { raw } = reply;
  const detached = detach(reply, head);
  // The handler must not take the draft for a response that has been sent.
  Object.defineProperty(raw, 'headersSent', { configurable: true, get: () => !raw.writableEnded });
  return detached;
}

/**
 * Waits until a response has been sent and closed. A handler that started earlier would see the
 * close, and take it for a client that has left.
 */
export async function untilOver(raw: ServerResponse): Promise<void> {
  await whenSent(raw, ignore);
  if (raw.destroyed) return;
  await new Promise<void>((resolve) => {
    const timer = setTimeout(resolve, MAX_WAIT_MS).unref();
    raw.once('close', () => {
      clearTimeout(timer);
      resolve();
    });
  });
}

/** Calls `then` once, in the very tick in which the head goes out. */
export function whenSent<T>(raw: ServerResponse, then: () => T): Promise<T> {
  if (raw.headersSent || raw.writableEnded) return Promise.resolve(then());
  return new Promise((resolve) => {
    let isSent = false;
    // Node writes no head to a client that has gone.
    for (const name of ['writeHead', 'end']) {
      wrap(raw, name, (send) => {
        const result = send();
        if (!isSent) resolve(then());
        isSent = true;
        return result;
      });
    }
  });
}

function detach(reply: Reply, head: Head): Detached {
  const { raw } = reply;
  const sent = reply.head();
  const draft = new OutgoingMessage() as unknown as Methods;
  let { status } = head;
  let hasAnswered = false;

  for (const name of HEADER_METHODS) {
    (raw as unknown as Methods)[name] = (...args) => {
      const result = draft[name](...args);
      return result === (draft as unknown) ? raw : result;
    };
  }
  // Access logs are still to read the status and the length that were sent.
  Object.defineProperty(raw, 'statusCode', {
    configurable: true,
    get: () => sent.status,
    set: (value: number) => (status = value),
  });
  reply.restore({
    status,
    headers: { ...head.headers, 'content-length': sent.headers['content-length'] },
  });
  for (const name of ['writeHead', 'write', 'end']) {
    wrap(raw, name, (send) => {
      if (!raw.writableEnded) return send();
      hasAnswered = true;
      return raw;
    });
  }
  return { sent, head: () => (hasAnswered ? undefined : { ...reply.head(), status }) };
}

function wrap(
  raw: ServerResponse,
  name: string,
  around: (original: () => unknown) => unknown,
): void {
  const methods = raw as unknown as Methods;
  const original = methods[name];
  methods[name] = (...args) => around(() => original.apply(raw, args));
}
