import { types } from 'node:util';
import { asConstant } from '../../values/constants.js';
import { copyOf } from '../../values/isolation.js';
import { readOnce } from '../../values/read-once.js';
import { estimateSize } from '../../values/size.js';
import type { Json, Reply } from '../platforms/reply.js';
import type { HttpRequest } from '../requests/request.js';
import { isNotModified } from './headers.js';
import { hasJsonShape, jsonShapeOf } from './json-shape.js';
import type { Body } from './stored-response.js';

/**
 * What happens to a handler's result after our interceptor, which decides what can be stored:
 * - `'sent'`: nothing. The entry is the bytes.
 * - `'intercepted'`: other interceptors or a view get it. The entry is the value. Just before it is
 *   sent, we check whether they have changed it, and if not, send the stored JSON.
 * - `'hooked'`: middleware or a hook gets it too. The entry is the value, and the adapter sends it.
 */
export type Delivery = 'sent' | 'intercepted' | 'hooked';

const MAX_TEXT_LENGTH = 4096;

/** A stream, or whatever else an adapter treats as more than a body. */
export function isStreamOrError(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return typeof value === 'function';
  return (
    types.isNativeError(value) || Symbol.asyncIterator in value || readOnce(value) !== undefined
  );
}

/**
 * The body to store, and its size. There is none if the adapter would fail on it, as on a cycle.
 */
export function bodyOf(
  value: unknown,
  reply: Reply,
  delivery: Delivery,
  inMemory: boolean,
): [body: Body, size: number] | undefined {
  if (delivery === 'hooked') return [{ value }, roughSizeOf(value)];
  // Something inside our interceptor has wrapped the sending, which it would not do for a hit.
  if (delivery === 'sent' && reply.hasValueHooks) return undefined;
  const wire = wireBytesOf(value, reply);
  const size = wire ? Buffer.byteLength(wire.json ?? wire.plain) : estimateSize(value);
  if (wire === undefined)
    return delivery === 'sent' && value != null ? undefined : [{ value }, size];
  const { json } = wire;
  if (delivery === 'sent') {
    const etag = reply.etagOf(wire.json ?? wire.plain);
    return [json ? { json, etag } : { value: copyOf(value), etag }, size];
  }
  // In a shared store we keep only the value: fetching its JSON too would cost as much as it saves.
  const outline = inMemory && json && jsonShapeOf(value as object);
  if (!outline) return [{ value }, size];
  // Each hit gets a copy of the value, but needs none of the JSON.
  const shared = typeof json === 'string' ? json : asConstant(json);
  return [{ value, json: shared, outline, etag: reply.etagOf(json) }, size];
}

/** What the interceptor returns, so that Nest sends this body, or 304 in its place. */
export function payloadOf(
  body: Body,
  reply: Reply,
  request: HttpRequest,
  delivery: Delivery,
): unknown {
  if (delivery === 'sent') return bodyOrNotModified(body, reply, request);
  if (delivery === 'intercepted' && !reply.hasValueHooks) {
    reply.beforeSend((value) => {
      if (!isStorable(reply.raw.statusCode)) return value;
      const isSame = body.outline && reply.isJson(value) && hasJsonShape(value, body.outline);
      const final = isSame ? body : finalBody(value, reply);
      return final ? bodyOrNotModified(final, reply, request) : value;
    });
  }
  return body.value;
}

/** A 206 has only a part of the body, and adapters drop that of a 205 in ways of their own. */
export function isStorable(status: number): boolean {
  return status >= 200 && status < 300 && status !== 205 && status !== 206;
}

/** The adapter's serializer would run the application's hooks, and those must run only once. */
function roughSizeOf(value: unknown): number {
  try {
    return ArrayBuffer.isView(value) ? value.byteLength : Buffer.byteLength(JSON.stringify(value));
  } catch {
    return estimateSize(value);
  }
}

function finalBody(value: unknown, reply: Reply): Body | undefined {
  const wire = isStream(value) ? undefined : wireBytesOf(value, reply);
  return wire && { value, json: wire.json, etag: reply.etagOf(wire.json ?? wire.plain) };
}

/** As `isStreamOrError`, for what an adapter is about to send: it does not look inside. */
function isStream(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return (
    types.isNativeError(value) || ['pipe', 'getReader', 'bodyUsed'].some((name) => name in value)
  );
}

function bodyOrNotModified(
  { value, json, etag }: Body,
  reply: Reply,
  request: HttpRequest,
): unknown {
  if (etag !== undefined && reply.header('etag') === undefined) reply.set('etag', etag);
  if (!isNotModified(request.headers, reply)) return json ? reply.sendJson(json) : value;
  reply.raw.statusCode = 304;
  reply.remove('content-type');
  return undefined;
}

type Wire = { json: Json; plain?: never } | { json?: never; plain: string | Uint8Array };

/** The bytes that the adapter would send for a value. */
function wireBytesOf(value: unknown, reply: Reply): Wire | undefined {
  if (value === undefined || value === null) return undefined;
  if (typeof value !== 'object') return { plain: (value as string | number | boolean).toString() };
  if (!reply.isJson(value)) return types.isUint8Array(value) ? { plain: value } : undefined;
  try {
    const text = reply.serialize(value);
    if (typeof text !== 'string' || text === '') return undefined;
    if (text.length <= MAX_TEXT_LENGTH) return { json: text };
    // A slice of Node's pool would keep all of the pool alive, unseen by the byte budget.
    const json = Buffer.allocUnsafeSlow(Buffer.byteLength(text));
    json.write(text);
    return { json };
  } catch {
    // The adapter will fail in the same way, and Nest reports that, unless an interceptor fixes the
    // value.
    return undefined;
  }
}
