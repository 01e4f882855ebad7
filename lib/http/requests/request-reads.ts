import { ignore } from '../../util/awaitable.js';
import type { HttpRequest } from './request.js';
import { ALL_HEADERS, CLIENT_IP, REMOTE_ADDRESS, type Varying } from './variants.js';

/** How often each socket's address has been read. Several requests may share a socket. */
const addressReads = new WeakMap<object, { count: number }>();

/**
 * Notes which headers a handler reads while it runs, and whether it reads the client's address.
 * `@Req()`, `@Headers()` and a custom decorator do not say so beforehand.
 */
export class RequestReads {
  /** The request as it came, since the handler may change it. */
  readonly original: Varying;
  private readonly names = new Set<string>();
  private readonly restoreHeaders: () => void;
  private readonly hasReadAddress: () => boolean;

  constructor(request: HttpRequest) {
    const { ip, socket } = request;
    const { remoteAddress } = socket;
    this.original = { headers: { ...request.headers }, ip, socket: { remoteAddress } };
    watch(request, 'ip', () => this.names.add(CLIENT_IP));
    // To give these, an adapter reads the address, only to see whether it trusts the proxy. The key
    // has them already, so they are worked out before the watch begins.
    for (const name of ['protocol', 'hostname']) {
      if (name in request) watch(request, name, ignore);
    }
    const { headers } = request.raw ?? request;
    this.restoreHeaders = watchHeaders(headers, (name) => this.names.add(name));
    this.hasReadAddress = watchAddress(socket);
  }

  /** Returns the names of what has been read. */
  stop(): string[] {
    this.restoreHeaders();
    if (this.hasReadAddress()) this.names.add(REMOTE_ADDRESS);
    return [...this.names];
  }
}

/**
 * Gives each header a getter, and the object a prototype that sees the reads of absent headers. A
 * proxy in the object's place would be simpler, but `structuredClone` throws on a proxy.
 */
function watchHeaders(headers: object, onRead: (name: string) => void): () => void {
  const prototype = Object.getPrototypeOf(headers) as object | null;
  const unread = new Set(Object.keys(headers));
  const restorers = [...unread].map((name) =>
    watch(headers, name, () => {
      onRead(name);
      // Code that reads every header is going through them, and would read any further one too.
      if (unread.delete(name) && unread.size === 0) onRead(ALL_HEADERS);
    }),
  );
  const onAbsent = (target: object, name: string | symbol): void => {
    // Node gives headers in lower case, which rules out lookups such as that of `toJSON`.
    const isHeader = typeof name === 'string' && name === name.toLowerCase() && name !== 'then';
    if (isHeader && !(name in target)) onRead(name);
  };
  const spy = new Proxy(prototype ?? (Object.create(null) as object), {
    get: (target, name, receiver): unknown => (
      onAbsent(target, name),
      Reflect.get(target, name, receiver)
    ),
    has: (target, name) => (onAbsent(target, name), name in target),
  });
  Reflect.setPrototypeOf(headers, spy);
  return () => {
    Reflect.setPrototypeOf(headers, prototype);
    for (const restore of restorers) restore();
  };
}

/** Returns the function that tells whether the address has been read since. */
function watchAddress(socket: object): () => boolean {
  const reads = addressReads.get(socket) ?? { count: 0 };
  if (!addressReads.has(socket)) {
    addressReads.set(socket, reads);
    watch(socket, 'remoteAddress', () => reads.count++);
  }
  const { count } = reads;
  return () => reads.count > count;
}

/** Reports the reads of a property. The function that it returns makes it an ordinary one again. */
function watch(holder: object, name: string, onRead: () => void): () => void {
  const enumerable = Object.prototype.propertyIsEnumerable.call(holder, name);
  let value: unknown = Reflect.get(holder, name);
  const get = (): unknown => (onRead(), value);
  const set = (next: unknown): void => void (value = next);
  Reflect.defineProperty(holder, name, { configurable: true, enumerable, get, set });
  return () => {
    // The handler may have deleted it.
    if (Object.getOwnPropertyDescriptor(holder, name)?.get !== get) return;
    Reflect.defineProperty(holder, name, { value, writable: true });
  };
}
