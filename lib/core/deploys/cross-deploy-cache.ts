import { classNameOf, labelsOf, withLabels } from '../../keys/key-classes.js';
import type { Key } from '../../keys/key.js';
import { all, type Awaitable } from '../../util/awaitable.js';
import type {
  CacheSpec,
  Claim,
  ClaimRequest,
  Entry,
  Instant,
  Lease,
  Page,
  Position,
  Store,
  StoreCache,
  Write,
} from '../store.js';
import { cacheTag, keyTag } from '../tags.js';
import { DeployList, type DeployName } from './deploy-list.js';

/** If other deploys may have more keys than this for one call's arguments, their caches are cleared. */
const MAX_KEYS = 64;

export interface DeployedMethod {
  /** The cache's name without its `version`. */
  readonly baseName: string;
  /** Whether entries may have a tag that stands for a key or the cache, as partitions and `cascade` add. */
  readonly hasKeyTags: boolean;
}

/**
 * A method's cache in a shared store, whose invalidations reach the method's entries in other deploys
 * too. Those have other names if the `version` differs, or the source of an argument's class.
 *
 * A deploy puts its version and its classes on a list in the store before it loads, and an
 * invalidation reads that list after the write. So either the load sees the write, or the invalidation
 * sees the deploy. A method with no version and no class in its keys is never listed.
 */
export class CrossDeployCache implements StoreCache {
  private readonly own: StoreCache;
  private readonly deploys: DeployList;
  /** The names that this process keeps listed. */
  private names: readonly DeployName[];
  private readonly cachesByName = new Map<string, StoreCache>();

  constructor(
    private readonly store: Store,
    private readonly spec: CacheSpec,
    private readonly method: DeployedMethod,
    private readonly warnOnce: (message: string) => void,
  ) {
    this.own = this.cacheNamed(spec.name);
    this.deploys = new DeployList(store, method.baseName);
    this.names = spec.name === method.baseName ? [] : [`cache ${spec.name}`];
  }

  claim(key: Key, request: ClaimRequest): Awaitable<Claim> {
    // A hit pays for a look at its key only until the method has shown a class.
    if (this.names.length === 0) this.noteClasses(key);
    const claimed = this.own.claim(key, request);
    return this.names.length === 0 ? claimed : this.onceListed(key, claimed);
  }

  commit(key: Key, write: Write, lease: Lease): Awaitable<boolean> {
    if (this.names.length === 0) return this.own.commit(key, write, lease);
    // The store takes its copy of the value now, so the list is extended alongside.
    const committed = this.own.commit(key, write, lease);
    const listed = this.deploys.add(this.names, write.ttl + write.grace);
    return Promise.all([committed, listed]).then(([stored]) => stored);
  }

  async set(key: Key, write: Write, since?: Position): Promise<void> {
    this.noteClasses(key);
    const stored = this.own.set(key, write, since);
    const listed = this.invalidateOthers(key).then(() =>
      this.deploys.add(this.names, write.ttl + write.grace),
    );
    await all([stored, listed]);
  }

  async delete(key: Key): Promise<void> {
    await all([this.own.delete(key), this.invalidateOthers(key)]);
  }

  async clear(): Promise<void> {
    await all([this.own.clear(), this.invalidateOthers(undefined)]);
  }

  private noteClasses(key: Key): void {
    if (typeof key === 'number') return;
    for (const label of labelsOf(key) ?? []) {
      if (!this.names.includes(`class ${label}`)) this.names = [...this.names, `class ${label}`];
    }
  }

  /** Holds a lease back until our names are listed. If they cannot be, the load is not stored. */
  private async onceListed(key: Key, claiming: Awaitable<Claim>): Promise<Claim> {
    const claimed = await claiming;
    const { entry, lease } = claimed;
    if (!lease?.granted) {
      // The entry may come from a release of this library that kept no list.
      if (entry && !this.deploys.covers(this.names, entry.ttl))
        await this.deploys.tryToAdd(this.names, entry.ttl);
      return claimed;
    }
    let isListed = false;
    try {
      this.noteClasses(key);
      await this.deploys.verify(lease.position);
      isListed = await this.deploys.add(this.names, 0);
    } finally {
      if (!isListed) await this.own.release(key, lease);
    }
    return isListed ? claimed : { entry };
  }

  /** The deploys that we know of already do not wait for the list to be read. */
  private async invalidateOthers(key: Key | undefined): Promise<void> {
    const done = new Set([entryId(this.spec.name, key)]);
    const invalidateKnown = (): Awaitable<void> => {
      const keys = key === undefined ? [key] : (this.keysInAllDeploys(key) ?? this.allEntries());
      const names = [this.method.baseName, this.spec.name, ...this.deploys.known('cache')];
      const sent: Promise<void>[] = [];
      for (const name of names) {
        for (const one of keys) {
          if (!done.has(entryId(name, one))) sent.push(this.invalidateIn(name, one));
          done.add(entryId(name, one));
        }
      }
      return all(sent);
    };
    await all([invalidateKnown(), this.deploys.read().then(invalidateKnown)]);
  }

  /** What to invalidate in place of keys that we cannot tell. */
  private allEntries(): [undefined] {
    this.warnOnce(
      `An invalidation of one entry of ${this.method.baseName} dropped all of its entries. Another ` +
        'deploy has other classes in its keys, and the arguments are too long, or have too many ' +
        'classes, to work out the keys there. Give the method a "key" that returns ids.',
    );
    return [undefined];
  }

  /** The key with each listed label of each of its classes, or `undefined` if we cannot tell. */
  private keysInAllDeploys(key: Key): Key[] | undefined {
    const listed = this.deploys.known('class');
    if (listed.length === 0) return [key];
    const labels = labelsOf(key);
    if (labels === undefined)
      return listed.every((label) => this.names.includes(`class ${label}`)) ? [key] : undefined;

    let choices = [new Map<string, string>()];
    for (const label of labels) {
      const others = listed.filter(
        (one) => one !== label && classNameOf(one) === classNameOf(label),
      );
      choices = choices.flatMap((choice) => [
        choice,
        ...others.map((other) => new Map(choice).set(label, other)),
      ]);
      if (choices.length > MAX_KEYS) return undefined;
    }
    const keys = choices.map((choice) => (choice.size === 0 ? key : withLabels(key, choice)));
    return keys.every((one) => one !== undefined) ? keys : undefined;
  }

  /** Does for another deploy's entry, or for all its entries, what `CacheWriter` does for ours. */
  private async invalidateIn(name: string, key: Key | undefined): Promise<void> {
    const cache = this.cacheNamed(name);
    await (key === undefined ? cache.clear() : cache.delete(key));
    if (!this.method.hasKeyTags) return;
    await this.store.invalidateTags([key === undefined ? cacheTag(name) : keyTag(name, key)]);
  }

  private cacheNamed(name: string): StoreCache {
    let cache = this.cachesByName.get(name);
    if (cache === undefined)
      this.cachesByName.set(name, (cache = this.store.cache({ ...this.spec, name })));
    return cache;
  }

  // The rest concerns our own entries only.

  instant(key: Key): Instant | undefined {
    return this.own.instant?.(key);
  }

  read(key: Key): Awaitable<Entry | undefined> {
    return this.own.read(key);
  }

  renew(key: Key, lease: Lease): Awaitable<void> {
    return this.own.renew?.(key, lease);
  }

  release(key: Key, lease: Lease): Awaitable<void> {
    return this.own.release(key, lease);
  }

  position(key: Key): Position | undefined {
    return this.own.position(key);
  }

  add(key: Key, write: Write): Awaitable<boolean> {
    return this.own.add(key, write);
  }

  list(cursor: string | undefined, limit: number): Awaitable<Page> {
    return this.own.list?.(cursor, limit) ?? { entries: [] };
  }

  size(): number | undefined {
    return this.own.size?.();
  }
}

function entryId(cache: string, key: Key | undefined): string {
  return JSON.stringify([cache, key]);
}
