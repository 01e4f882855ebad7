import { OutgoingMessage, type ServerResponse } from 'node:http';
import type { Head, Reply } from './reply.js';

const HEADER_METHODS = [
  ...['setHeader', 'setHeaders', 'appendHeader', 'removeHeader'],
  ...['getHeader', 'getHeaders', 'getHeaderNames', 'hasHeader'],
] as const;

/** A client that reads slowly must not hold up a refresh. */
const LONGEST_WAIT = 1000;

type Methods = Record<string, (...args: unknown[]) => unknown>;

/** A response that has been sent, as a handler that is still to run sees it. */
export interface Detached {
  /** What the client got. */
  readonly sent: Head;
  /** What the handler has made of it since, or `undefined` if it tried to send a body itself. */
  head(): Head | undefined;
}

/**
 * Nest gives a handler the response of its request, and no other can be put in its place. So once
 * that response is on its way, it is turned into a draft that starts as `head` and goes nowhere.
 */
export function detachWhenSent(reply: Reply, head: Head): Promise<Detached> {
  const { raw } = reply;
  if (raw.headersSent || raw.writableEnded) return Promise.resolve(detach(reply, head));
  return new Promise((resolve) => {
    let detached: Detached | undefined;
    // Node writes no head to a client that has gone.
    for (const name of ['writeHead', 'end']) {
      wrap(raw, name, (send) => {
        const result = send();
        resolve((detached ??= detach(reply, head)));
        return result;
      });
    }
  });
}

/**
 * As `detachWhenSent`, for a handler that has not begun. It waits until the response is over, so
 * that the handler neither sees it close nor takes the draft for a response that has been sent.
 */
export async function detachWhenOver(reply: Reply, head: Head): Promise<Detached> {
  const { raw } = reply;
  const detached = await detachWhenSent(reply, head);
  if (!raw.destroyed) {
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, LONGEST_WAIT).unref();
      raw.once('close', () => {
        clearTimeout(timer);
        resolve();
      });
    });
  }
  Object.defineProperty(raw, 'headersSent', { configurable: true, get: () => !raw.writableEnded });
  return detached;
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
