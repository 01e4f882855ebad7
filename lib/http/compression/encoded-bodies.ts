import type { Instant } from '../../core/store.js';
import { fromStored } from '../../values/isolation.js';

/** What a compressor is given. */
export type Source = string | Buffer;

/** The parts of an entry that may be what the compressor is given. */
interface Body {
  readonly json?: Source;
  readonly value?: unknown;
}

/** What the application's compressor has made of a body. */
export interface Encoded {
  readonly source: Source;
  readonly bytes: Buffer;
  /** It was sent without a `Content-Length`. */
  readonly isStreamed: boolean;
}

/** About what an `Encoded` takes beside its bytes. */
const OVERHEAD_BYTES = 600;

const kept = new WeakMap<Instant, Map<string, Encoded>>();

/**
 * The compressed bodies of one entry in process memory. They count toward its size, and go with it.
 * We never compress anything ourselves: we keep what the application's compressor has sent for a hit,
 * and use that when the compressor is given the same bytes again.
 */
export class EncodedBodies {
  constructor(
    private readonly entry: Instant,
    /** What this request has read from the entry. */
    private readonly body: Body,
  ) {}

  has(encoding: string): boolean {
    return kept.get(this.entry)?.has(encoding) === true;
  }

  /** An interceptor, a hook or middleware may have changed the body, so its bytes are compared. */
  find(encoding: string, source: Source): Encoded | undefined {
    const encoded = kept.get(this.entry)?.get(encoding);
    return encoded && isSame(encoded.source, source) ? encoded : undefined;
  }

  /** Keeps what a compressor's stream gives, if it gets to its end. */
  keepStream(encoding: string, source: Source, stream: NodeJS.EventEmitter): void {
    if (this.has(encoding)) return;
    const chunks: Buffer[] = [];
    stream.on('data', (chunk: Buffer) => chunks.push(chunk));
    stream.once('end', () => this.keep(encoding, source, Buffer.concat(chunks), true));
  }

  keep(encoding: string, source: Source, bytes: Buffer, isStreamed: boolean): void {
    if (this.has(encoding)) return;
    const { entry } = this;
    const shared = this.heldAlready(source);
    const size = OVERHEAD_BYTES + bytes.length + (shared ? 0 : Buffer.byteLength(source));
    if (!entry.grow?.(size)) return;
    const all = kept.get(entry) ?? new Map<string, Encoded>();
    all.set(encoding, { source: shared ?? ownCopy(source), bytes: ownCopy(bytes), isStreamed });
    kept.set(entry, all);
  }

  /** The same bytes, if the entry or another encoding holds them. They then take no more room. */
  private heldAlready(source: Source): Source | undefined {
    const others = [...(kept.get(this.entry)?.values() ?? [])].map((other) => other.source);
    const own = contentOf(this.body);
    // A Buffer that is copied for each reader is not the one that the entry holds.
    if (isSource(own) && own === contentOf(fromStored(this.entry.held) as Body)) others.push(own);
    return others.find((other) => isSame(other, source));
  }
}

export function isSource(value: unknown): value is Source {
  return typeof value === 'string' || Buffer.isBuffer(value);
}

function contentOf({ json, value }: Body): unknown {
  return json ?? value;
}

function isSame(a: Source, b: Source): boolean {
  return a === b || bytesOf(a).equals(bytesOf(b));
}

function bytesOf(source: Source): Buffer {
  return typeof source === 'string' ? Buffer.from(source) : source;
}

/** A slice of Node's pool or of zlib's would keep all of that alive, unseen by the byte budget. */
function ownCopy(source: Source): Buffer {
  const bytes = bytesOf(source);
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  bytes.copy(copy);
  return copy;
}
