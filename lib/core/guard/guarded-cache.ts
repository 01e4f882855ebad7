import type { Key } from '../../keys/key.js';
import { UnstorableValueError } from '../../values/unstorable.js';
import { ignore } from '../awaitable.js';
import type {
  Awaitable,
  Claim,
  ClaimRequest,
  Entry,
  Instant,
  Lease,
  Page,
  Position,
  StoreCache,
  Write,
} from '../store.js';
import type { Guard } from './guard.js';

/**
 * A cache in a shared store, behind its guard. When the store is unavailable, reads miss and commits
 * are refused; only an operation whose outcome the caller must know rejects.
 */
export class GuardedCache implements StoreCache {
  constructor(
    private readonly cache: StoreCache,
    private readonly guard: Guard,
    private readonly onFailure: () => void,
  ) {}

  instant(key: Key): Instant | undefined {
    return this.guard.isCurrent ? this.cache.instant?.(key) : undefined;
  }

  read(key: Key): Promise<Entry | undefined> {
    return this.guard.read(
      'read',
      () => this.cache.read(key),
      () => this.failed(undefined),
    );
  }

  claim(key: Key, request: ClaimRequest): Promise<Claim> {
    let answer: Awaitable<Claim> | undefined;
    const giveUp = (): Claim => {
      // A late answer may carry a lease, which would keep others waiting for a load that is not there.
      Promise.resolve(answer)
        .then((late) => late?.lease?.granted && this.cache.release(key, late.lease))
        .catch(ignore);
      return this.failed({});
    };
    return this.guard.read('claim', () => (answer = this.cache.claim(key, request)), giveUp);
  }

  commit(key: Key, write: Write, lease: Lease): Promise<boolean> {
    return this.guard.read(
      'commit',
      () => this.cache.commit(key, write, lease),
      () => this.failed(false),
    );
  }

  renew(key: Key, lease: Lease): Promise<void> {
    return this.guard.run('renew', () => this.cache.renew?.(key, lease), ignore);
  }

  release(key: Key, lease: Lease): Promise<void> {
    return this.guard.run('release', () => this.cache.release(key, lease), ignore);
  }

  position(key: Key): Position | undefined {
    return this.cache.position(key);
  }

  set(key: Key, write: Write, since?: Position): Promise<void> {
    return this.invalidate('set', key, () => this.cache.set(key, write, since));
  }

  async add(key: Key, write: Write): Promise<boolean> {
    // An `add` that failed is not made up for by a `delete`: the key may be somebody else's lock.
    const added = await this.guard.read('add', () => this.cache.add(key, write));
    if (added) await this.guard.propagate();
    return added;
  }

  delete(key: Key): Promise<void> {
    return this.invalidate('delete', key, () => this.cache.delete(key));
  }

  clear(): Promise<void> {
    return this.invalidate('clear', undefined, () => this.cache.clear());
  }

  list(cursor: string | undefined, limit: number): Promise<Page> {
    return this.guard.read('list', () => this.cache.list?.(cursor, limit) ?? { entries: [] });
  }

  size(): number | undefined {
    return this.cache.size?.();
  }

  private invalidate(
    operation: string,
    key: Key | undefined,
    work: () => Awaitable<void>,
  ): Promise<void> {
    return this.guard
      .invalidate(operation, { cache: this.cache, key }, work)
      .catch((error: unknown) => {
        if (!(error instanceof UnstorableValueError)) this.onFailure();
        throw error;
      });
  }

  private failed<T>(fallback: T): T {
    this.onFailure();
    return fallback;
  }
}
