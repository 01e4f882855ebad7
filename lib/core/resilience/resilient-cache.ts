import type { Key } from '../../keys/key.js';
import { type Awaitable, ignore } from '../../util/awaitable.js';
import { UnstorableValueError } from '../../values/unstorable.js';
import type {
  Claim,
  ClaimRequest,
  Decide,
  Entry,
  Instant,
  Lease,
  Page,
  Position,
  StoreCache,
  Write,
} from '../store.js';
import type { StoreSupervisor } from './store-supervisor.js';
import { UpdateQueue } from './update-queue.js';

/**
 * A cache in a shared store, behind its supervisor. When the store is unavailable, reads miss and commits
 * are refused; only an operation whose outcome the caller must know rejects.
 */
export class ResilientCache implements StoreCache {
  readonly update: StoreCache['update'];
  private updates: UpdateQueue | undefined;

  constructor(
    private readonly cache: StoreCache,
    private readonly supervisor: StoreSupervisor,
    private readonly onFailure: () => void,
  ) {
    this.update = cache.update && ((key, decide) => this.updateInTurn(key, decide));
  }

  instant(key: Key): Instant | undefined {
    return this.supervisor.isCurrent ? this.cache.instant?.(key) : undefined;
  }

  read(key: Key): Promise<Entry | undefined> {
    return this.supervisor.runAfterInvalidations(
      'read',
      () => this.cache.read(key),
      () => this.failed(undefined),
    );
  }

  claim(key: Key, request: ClaimRequest): Promise<Claim> {
    let answer: Awaitable<Claim> | undefined;
    const giveUp = (): Claim => {
      // The store may still answer, and grant us the lease. We release it then, or other processes
      // would wait for a load that will never be stored.
      Promise.resolve(answer)
        .then((late) => late?.lease?.granted && this.cache.release(key, late.lease))
        .catch(ignore);
      return this.failed({});
    };
    return this.supervisor.runAfterInvalidations(
      'claim',
      () => (answer = this.cache.claim(key, request)),
      giveUp,
    );
  }

  commit(key: Key, write: Write, lease: Lease): Promise<boolean> {
    return this.supervisor.runAfterInvalidations(
      'commit',
      () => this.cache.commit(key, write, lease),
      () => this.failed(false),
    );
  }

  renew(key: Key, lease: Lease): Promise<void> {
    return this.supervisor.run('renew', () => this.cache.renew?.(key, lease), ignore);
  }

  release(key: Key, lease: Lease): Promise<void> {
    return this.supervisor.run('release', () => this.cache.release(key, lease), ignore);
  }

  position(key: Key): Position | undefined {
    return this.cache.position(key);
  }

  set(key: Key, write: Write, since?: Position): Promise<void> {
    return this.invalidate('set', key, () => this.cache.set(key, write, since));
  }

  async add(key: Key, write: Write): Promise<boolean> {
    // Unlike a failed `set`, a failed `add` is not replayed as a `delete`: the key may be another's
    // lock.
    const added = await this.supervisor.runAfterInvalidations('add', () =>
      this.cache.add(key, write),
    );
    if (added) await this.supervisor.propagate();
    return added;
  }

  /** A failed update is not replayed either, since it may have been applied. */
  private async updateInTurn(key: Key, decide: Decide): Promise<void> {
    this.updates ??= new UpdateQueue((queued, decideAll) =>
      this.supervisor.runAfterInvalidations('update', () => this.cache.update?.(queued, decideAll)),
    );
    try {
      await this.updates.update(key, decide);
      await this.supervisor.propagate();
    } catch (error) {
      if (!(error instanceof UnstorableValueError)) this.onFailure();
      throw error;
    }
  }

  delete(key: Key): Promise<void> {
    return this.invalidate('delete', key, () => this.cache.delete(key));
  }

  clear(): Promise<void> {
    return this.invalidate('clear', undefined, () => this.cache.clear());
  }

  list(cursor: string | undefined, limit: number): Promise<Page> {
    return this.supervisor.runAfterInvalidations(
      'list',
      () => this.cache.list?.(cursor, limit) ?? { entries: [] },
    );
  }

  size(): number | undefined {
    return this.cache.size?.();
  }

  private invalidate(
    operation: string,
    key: Key | undefined,
    work: () => Awaitable<void>,
  ): Promise<void> {
    return this.supervisor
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
