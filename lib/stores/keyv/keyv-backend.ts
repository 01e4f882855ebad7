import { messageOf } from '../../core/errors.js';
import { MAX_TIMEOUT_MS } from '../../time/clock.js';
import { withTimeout } from '../../time/timeout.js';
import { UnstorableValueError } from '../../values/unstorable.js';
import type { RecordBackend, WriteBytes } from '../record-store/record-backend.js';
import { isEntry } from '../record-store/record-ids.js';
import { Queues } from '../record-store/scheduling.js';
import type { KeyvEnvelope, KeyvParts } from './keyv-versions.js';

/** Sets our keys apart from the others in the namespace. It ends in the layout's version. */
const OWN_PREFIX = 'nestjs-cached-1:';
const SECOND = 1000;
/** Memcached reads a longer TTL as a date in 1970. */
const MAX_TTL_MS = 30 * 86_400 * SECOND;
/** A call that is never answered must not keep its lock for ever. It gets this many timeouts. */
const DEADLINES_TO_GIVE_UP = 10;

/**
 * Records in a Keyv adapter, as Base64 in Keyv's own envelope. Locks hold within this process only.
 *
 * It calls the adapter and not the instance. The instance turns failures into misses and `false`,
 * and follows a miss on Memcached with a delete, which can remove what another process just wrote.
 */
export class KeyvBackend implements RecordBackend {
  readonly kind = 'keyv';
  readonly local = false;
  readonly locksOneProcess = true;
  readonly location: string;
  private readonly prefix: string;
  private readonly queues = new Queues();

  constructor(
    private readonly keyv: KeyvParts,
    readonly timeout: number,
  ) {
    this.prefix = keyv.namespace ? `${keyv.namespace}:${OWN_PREFIX}` : OWN_PREFIX;
    this.location = `the keys that begin with "${this.prefix}"`;
  }

  async read(id: string): Promise<Buffer | undefined> {
    const stored = await this.answer(this.keyv.adapter.get(this.prefix + id));
    try {
      const envelope = typeof stored === 'string' ? await this.keyv.decode(stored) : stored;
      const value = (envelope as KeyvEnvelope | null | undefined)?.value;
      return value === undefined ? undefined : Buffer.from(value as string, 'base64');
    } catch {
      // It is not Keyv's envelope, or holds no text. Empty bytes are reported as a garbled record.
      return Buffer.alloc(0);
    }
  }

  async remove(id: string): Promise<boolean> {
    return (await this.answer(this.keyv.adapter.delete(this.prefix + id))) !== false;
  }

  exclusive<T>(lock: string, work: (write: WriteBytes) => Promise<T>): Promise<T> {
    return this.queues.run(lock, () => work(this.write));
  }

  private readonly write: WriteBytes = async (id, bytes, expiresAt) => {
    // Only bookkeeping, whose number of records is bounded, may stay for ever.
    const ttl = isEntry(id) || expiresAt < Infinity ? adapterTtl(expiresAt) : undefined;
    const expires = ttl && Date.now() + ttl;
    const envelope = await this.keyv.encode({ value: bytes.toString('base64'), expires });
    const expiry = this.keyv.takesDate ? expires : ttl;
    try {
      const stored = await this.answer(this.keyv.adapter.set(this.prefix + id, envelope, expiry));
      if (stored === false) throw new Error('the Keyv adapter refused a write');
    } catch (cause) {
      if (!/too (large|long|big)/i.test(messageOf(cause))) throw cause;
      throw new UnstorableValueError(
        `its entry of ${bytes.length} bytes is too large for the Keyv store. ` +
          `Set the store's "compress" option, or raise the server's limit.`,
        { cause },
      );
    }
  };

  private answer(call: unknown): Promise<unknown> {
    const limit = Math.min(this.timeout * DEADLINES_TO_GIVE_UP, MAX_TIMEOUT_MS);
    return withTimeout(limit, Promise.resolve(call));
  }
}

/**
 * Whole seconds and one to spare: adapters round down, zero means for ever, and Memcached's clock
 * moves a second at a time. The exact time is in the record.
 */
function adapterTtl(expiresAt: number): number {
  const seconds = Math.max(Math.ceil((expiresAt - Date.now()) / SECOND), 0) + 1;
  return Math.min(seconds * SECOND, MAX_TTL_MS);
}
