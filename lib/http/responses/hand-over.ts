import type { ExecutionContext, NestInterceptor } from '@nestjs/common';
import { finalize, isObservable, map, type Observable } from 'rxjs';
import { after } from '../../util/awaitable.js';
import { prototypeOf } from '../../values/prototypes.js';
import type { Reply } from '../platforms/reply.js';

/*
 * Nest 12 keeps what the interceptors return in a WeakMap, whose values V8 frees only in a full
 * collection. So each hit's copy of the value would be moved to the old generation, which costs more
 * than making the copy. We hand the value to the adapter past Nest:
 * 1. The outermost interceptor returns the value, and Nest gets a placeholder.
 * 2. Nest asks the adapter to send the placeholder.
 * 3. We put the value back, before anything that has wrapped the sending can see it.
 */

const PLACEHOLDER = Object.freeze({});
const HAND_OVER = Symbol('hand-over');

interface HandOver {
  /** The first of our wrappers that the request has entered. */
  readonly wrapper: unknown;
  /** A hit sets it. Without it, the wrapper changes nothing. */
  reply: Reply | undefined;
}

type Context = ExecutionContext & { [HAND_OVER]?: HandOver };

/** The handlers for which each wrapped interceptor is the outermost. */
const wrapped = new WeakMap<NestInterceptor, WeakSet<object>>();

/** Wraps the outermost interceptor of a handler. Requests to other handlers pass straight through. */
export function prepareHandOver(outermost: NestInterceptor, handler: object): void {
  const handlers = wrapped.get(outermost) ?? wrap(outermost);
  handlers.add(handler);
}

/** Asks for the hand-over of this request's result, unless other code would see the placeholder. */
export function handOver(context: Context, outermost: NestInterceptor, reply: Reply): void {
  const state = context[HAND_OVER];
  if (state?.wrapper === outermost.intercept) state.reply = reply;
}

function wrap(interceptor: NestInterceptor): WeakSet<object> {
  const handlers = new WeakSet<object>();
  wrapped.set(interceptor, handlers);
  const original = Reflect.get(interceptor, 'intercept');

  function intercept(this: unknown, ...args: Parameters<typeof original>): unknown {
    const context: Context = args[0];
    // An interceptor further in may call this one again.
    if (!handlers.has(context.getHandler()) || HAND_OVER in context)
      return original.apply(this, args);
    const state: HandOver = (context[HAND_OVER] = { wrapper: intercept, reply: undefined });
    return after(original.apply(this, args), (results: Observable<unknown>) =>
      isObservable(results) ? withheld(results, state) : results,
    );
  }

  Reflect.defineProperty(interceptor, 'intercept', {
    value: intercept,
    writable: true,
    configurable: true,
  });
  return handlers;
}

function withheld(results: Observable<unknown>, state: HandOver): Observable<unknown> {
  let held: unknown;
  const putBack = (payload: unknown): unknown => {
    // An exception filter may be sending something else.
    const value = payload === PLACEHOLDER ? held : payload;
    held = undefined;
    return value;
  };
  return results.pipe(
    map((result) => {
      const { reply } = state;
      if (!reply || !isPlainData(result) || reply.header('content-type') !== undefined)
        return result;
      held = result;
      return PLACEHOLDER;
    }),
    // Until the end, an interceptor may wrap the sending. Our wrapper has to be the outermost.
    finalize(() => {
      if (held !== undefined) state.reply?.beforeSend(putBack);
    }),
  );
}

/** Nest passes these to the adapter as they are, as long as the response has no content type. */
function isPlainData(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || Symbol.asyncIterator in value) return false;
  return Array.isArray(value) || prototypeOf(value) === Object.prototype;
}
