import { types } from 'node:util';
import { copyOf } from '../../values/isolation.js';
import { readOnce } from '../../values/read-once.js';
import { estimateSize } from '../../values/size.js';
import type { Json, Reply } from '../platforms/reply.js';
import type { HttpRequest } from '../requests/request.js';
import { isNotModified } from './headers.js';
import { fits, outlineOf } from './outline.js';
import type { Body } from './stored-response.js';

/**
 * What happens to a handler's result after our interceptor, which decides what can be stored:
 * - `'sent'`: nothing. The entry is the bytes.
 * - `'intercepted'`: other interceptors or a view get it. The entry is the value, and what they
 *   make of it is looked at just before it is sent.
 * - `'shown'`: middleware or a hook gets it too. The entry is the value, and the adapter sends it.
 */
export type Fate = 'sent' | 'intercepted' | 'shown';

const LONGEST_TEXT = 4096;

/** A stream, or whatever else an adapter treats as more than a body. */
export function isSpecial(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return typeof value === 'function';
  return (
    types.isNativeError(value) || Symbol.asyncIterator in value || readOnce(value) !== undefined
  );
}

/** With its size. There is none if the adapter would fail on the value, as on a cycle. */
export function bodyOf(
  value: unknown,
  reply: Reply,
  fate: Fate,
  inMemory: boolean,
): [body: Body, size: number] | undefined {
  if (fate === 'shown') return [{ value }, roughSizeOf(value)];
  // Something inside our interceptor has wrapped the sending, which it would not do for a hit.
  if (fate === 'sent' && reply.showsValues) return undefined;
  const wire = wireOf(value, reply);
  const size = wire ? Buffer.byteLength(wire.json ?? wire.plain) : estimateSize(value);
  if (wire === undefined) return fate === 'sent' && value != null ? undefined : [{ value }, size];
  const { json } = wire;
  if (fate === 'sent') {
    const etag = reply.etagOf(wire.json ?? wire.plain);
    return [json ? { json, etag } : { value: copyOf(value), etag }, size];
  }
  // Fetching the bytes beside the value would cost a shared store about what it saves.
  const outline = inMemory && json && outlineOf(value as object);
  return [outline ? { value, json, outline, etag: reply.etagOf(json) } : { value }, size];
}

/** What the interceptor returns, so that Nest sends this body, or 304 in its place. */
export function payloadOf(body: Body, reply: Reply, request: HttpRequest, fate: Fate): unknown {
  if (fate === 'sent') return conditional(body, reply, request);
  if (fate === 'intercepted' && !reply.showsValues) {
    reply.beforeSend((value) => {
      if (!isStorable(reply.raw.statusCode)) return value;
      const isSame = body.outline && reply.isJson(value) && fits(value, body.outline);
      const final = isSame ? body : finalBody(value, reply);
      return final ? conditional(final, reply, request) : value;
    });
  }
  return body.value;
}

/** A 206 has only a part of the body, and adapters drop that of a 205 in ways of their own. */
export function isStorable(status: number): boolean {
  return status >= 200 && status < 300 && status !== 205 && status !== 206;
}

/** Where the adapter's own way to serialise runs the application's code, which must run only once. */
function roughSizeOf(value: unknown): number {
  try {
    return ArrayBuffer.isView(value) ? value.byteLength : Buffer.byteLength(JSON.stringify(value));
  } catch {
    return estimateSize(value);
  }
}

function finalBody(value: unknown, reply: Reply): Body | undefined {
  const wire = isStream(value) ? undefined : wireOf(value, reply);
  return wire && { value, json: wire.json, etag: reply.etagOf(wire.json ?? wire.plain) };
}

/** As `isSpecial`, for what an adapter is about to send: it does not look inside. */
function isStream(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return (
    types.isNativeError(value) || ['pipe', 'getReader', 'bodyUsed'].some((name) => name in value)
  );
}

function conditional({ value, json, etag }: Body, reply: Reply, request: HttpRequest): unknown {
  if (etag !== undefined && reply.header('etag') === undefined) reply.set('etag', etag);
  if (!isNotModified(request.headers, reply)) return json ? reply.carry(json) : value;
  reply.raw.statusCode = 304;
  reply.remove('content-type');
  return undefined;
}

type Wire = { json: Json; plain?: never } | { json?: never; plain: string | Uint8Array };

/** The bytes that the adapter would send for a value. */
function wireOf(value: unknown, reply: Reply): Wire | undefined {
  if (value === undefined || value === null) return undefined;
  if (typeof value !== 'object') return { plain: (value as string | number | boolean).toString() };
  if (!reply.isJson(value)) return types.isUint8Array(value) ? { plain: value } : undefined;
  try {
    const text = reply.serialize(value);
    if (typeof text !== 'string' || text === '') return undefined;
    if (text.length <= LONGEST_TEXT) return { json: text };
    // A slice of Node's pool would keep all of the pool alive, unseen by the byte budget.
    const json = Buffer.allocUnsafeSlow(Buffer.byteLength(text));
    json.write(text);
    return { json };
  } catch {
    // Nest reports it when the adapter tries, unless an interceptor has mended the value by then.
    return undefined;
  }
}
