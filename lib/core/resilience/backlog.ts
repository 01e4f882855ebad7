import type { Key } from '../../keys/key.js';
import { type Awaitable, ignore } from '../../util/awaitable.js';
import type { Store, StoreCache } from '../store.js';

/** Past this many, the backlog is replaced by one `clear` of the whole store. */
export const BACKLOG_CAPACITY = 10_000;
const BATCH = 500;

export type FailedInvalidation =
  | { readonly cache: StoreCache; readonly key?: Key }
  | { readonly tags: readonly string[] }
  | 'everything';

export type Invalidatable = Pick<Store, 'invalidateTags' | 'clear' | 'propagate'>;

type Step = () => Awaitable<void>;

/** The invalidations that did not reach a store, kept until they do. */
export class Backlog {
  private keys = new Map<StoreCache, Set<Key | undefined>>();
  private tags = new Set<string>();
  private everything = false;
  /** How many invalidations `apply` has taken, and has yet to see confirmed. */
  private unconfirmed = 0;
  /** Settles when the latest `apply` does. */
  private applying: Promise<void> = Promise.resolve();

  constructor(
    private readonly store: Invalidatable,
    /** Is told when the backlog has been replaced by a `clear`. */
    private readonly onOverflow: () => void,
  ) {}

  /** How many invalidations have yet to reach the store. */
  get size(): number {
    let size = this.unconfirmed + Number(this.everything) + this.tags.size;
    for (const keys of this.keys.values()) size += keys.size;
    return size;
  }

  add(invalidation: FailedInvalidation): void {
    if (this.everything) return;
    if (invalidation === 'everything' || this.size - this.unconfirmed >= BACKLOG_CAPACITY) {
      if (invalidation !== 'everything') this.onOverflow();
      this.take();
      this.everything = true;
    } else if ('tags' in invalidation) {
      for (const tag of invalidation.tags) this.tags.add(tag);
    } else {
      const { cache, key } = invalidation;
      this.keys.set(cache, (this.keys.get(cache) ?? new Set()).add(key));
    }
  }

  /**
   * Applies what it holds, through `run`, once any earlier `apply` has ended. On a failure it keeps
   * the rest, and rejects.
   */
  apply(run: (step: Step) => Promise<void>): Promise<void> {
    const next = (): Promise<void> => this.applyNow(run);
    return (this.applying = this.applying.then(next, next));
  }

  private async applyNow(run: (step: Step) => Promise<void>): Promise<void> {
    const taken = this.take();
    for (let done = 0; done < taken.length; done += BATCH) {
      this.unconfirmed = taken.length - done;
      try {
        await Promise.all(taken.slice(done, done + BATCH).map((one) => run(() => this.send(one))));
      } catch (error) {
        for (const invalidation of taken.slice(done)) this.add(invalidation);
        throw error;
      } finally {
        this.unconfirmed = 0;
      }
    }
    // Other processes may have local copies to drop. No caller waits for that, and reads in this
    // process do not depend on it, so it goes on in the background.
    if (taken.length > 0) this.store.propagate?.().catch(ignore);
  }

  /**
   * Keys come before tags, as they do when the store is up: see `Invalidator.invalidateTagsAfter`.
   */
  private take(): FailedInvalidation[] {
    const taken: FailedInvalidation[] = this.everything ? ['everything'] : [];
    for (const [cache, keys] of this.keys) for (const key of keys) taken.push({ cache, key });
    for (const tag of this.tags) taken.push({ tags: [tag] });
    this.keys = new Map();
    this.tags = new Set();
    this.everything = false;
    return taken;
  }

  private send(invalidation: FailedInvalidation): Awaitable<void> {
    if (invalidation === 'everything') return this.store.clear();
    if ('tags' in invalidation) return this.store.invalidateTags(invalidation.tags);
    const { cache, key } = invalidation;
    return key === undefined ? cache.clear() : cache.delete(key);
  }
}
