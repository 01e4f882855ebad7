import type { ServerResponse } from 'node:http';
import { Transform } from 'node:stream';
import { ignore } from '../../util/awaitable.js';
import type { EncodedBodies } from './encoded-bodies.js';

/*
 * For the `compression` middleware. Its filter can depend on anything, so it decides on every request,
 * and sets the headers. We only spare its zlib stream the work:
 * 1. As the head is written, the middleware picks an encoding and makes a stream.
 * 2. It ends that stream with the body. If we know the result, the stream gives it at once.
 * 3. The middleware sends what the stream gives, through all that has wrapped the response before it.
 */

type Method = (...args: unknown[]) => unknown;

/** The middleware gives each response a `flush`. */
export function hasCompressionMiddleware(raw: ServerResponse): boolean {
  return (raw as { flush?: unknown }).flush !== undefined;
}

export function reuseInMiddleware(raw: ServerResponse, bodies: EncodedBodies): void {
  const methods = raw as unknown as { writeHead: Method };
  const { writeHead } = methods;
  methods.writeHead = (...args) => {
    const result = writeHead.apply(raw, args);
    const encoding = raw.getHeader('content-encoding');
    if (typeof encoding !== 'string') return result;
    // The middleware passes a listener for "drain" on to its stream, and so returns that stream.
    const stream: unknown = raw.on('drain', ignore);
    if (stream instanceof Transform) reuseInStream(stream, encoding, bodies);
    return result;
  };
}

function reuseInStream(stream: Transform, encoding: string, bodies: EncodedBodies): void {
  const methods = stream as unknown as { write: Method; end: Method };
  const { write, end } = methods;
  // A body that comes in parts, or after a flush, is left to the stream.
  methods.write = (...args) => {
    methods.end = end;
    return write.apply(stream, args);
  };
  methods.end = (...args) => {
    const [source] = args;
    if (!Buffer.isBuffer(source)) return end.apply(stream, args);
    const encoded = bodies.find(encoding, source);
    if (encoded === undefined) {
      bodies.keepStream(encoding, source, stream);
      return end.apply(stream, args);
    }
    stream.emit('data', encoded.bytes);
    stream.emit('end');
    return stream.destroy();
  };
}
