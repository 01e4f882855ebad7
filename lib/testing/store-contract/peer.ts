import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type {
  CacheSpec,
  ClaimRequest,
  Lease,
  Page,
  Position,
  Store,
  StoreCache,
  StoreRecipe,
  Write,
} from '../../core/store.js';
import { type Key, keyName } from '../../keys/key.js';
import type { Awaitable } from '../../util/awaitable.js';

/** On a store that is not shared, all three are the same. */
export interface Peers {
  readonly here: Peer;
  /** Another process. */
  readonly there: Peer;
  /** The one that races with `here`: another process, if the store settles such races. */
  readonly rival: Peer;
}

export type ContractCheck = (peers: Peers) => Promise<void>;

/** Longer than any case takes, however slow the machine. */
export const LONG = 600_000;
export const KEY = 'key';
export const TAG = 'tag';

const PATIENCE = 10_000;

/** One process's view of the store under test. */
export class Peer {
  /** The sum of what the store has reported to `onEvict`. */
  evicted = 0;
  private readonly caches = new Map<string, StoreCache>();

  private constructor(readonly store: Store) {}

  static async open(recipe: StoreRecipe): Promise<Peer> {
    return new Peer(await recipe.open({ name: 'default', classes: [], codecs: [], warn() {} }));
  }

  async ready(): Promise<void> {
    await until('ping resolves', async () => {
      const [ping] = await Promise.allSettled([this.store.ping?.()]);
      return ping.status === 'fulfilled';
    });
  }

  /** Opens each name once. */
  cache(name = 'cache', spec: Partial<CacheSpec> = {}): StoreCache {
    const cache =
      this.caches.get(name) ??
      this.store.cache({
        name,
        nameOf: (key) => keyName(key, true),
        policy: 'lru',
        isolation: 'copy',
        onEvict: (count) => (this.evicted += count),
        ...spec,
      });
    this.caches.set(name, cache);
    return cache;
  }

  /** Awaits an invalidation as the read path does: until every process sees it. */
  async settle(invalidation: unknown): Promise<void> {
    await invalidation;
    await this.store.propagate?.();
  }
}

export function write(value: unknown, overrides: Partial<Write> = {}): Write {
  return { value, ttl: LONG, grace: 0, tags: [], ...overrides };
}

export function request(overrides: Partial<ClaimRequest> = {}): ClaimRequest {
  return { tags: [], maxWait: LONG, ...overrides };
}

export async function takeLease(
  cache: StoreCache,
  key: Key = KEY,
  overrides?: Partial<ClaimRequest>,
): Promise<Lease> {
  const { lease } = await cache.claim(key, request(overrides));
  assert.ok(lease?.granted, 'the claim should be granted a lease');
  return lease;
}

/** Stores an entry as a load does. */
export async function load(cache: StoreCache, key: Key, entry: Write): Promise<void> {
  const lease = await takeLease(cache, key, { tags: entry.tags });
  assert.equal(await cache.commit(key, entry, lease), true, 'the commit should store the entry');
}

/** Stores an entry under `KEY`, and waits until it is stale. */
export async function loadStale(
  cache: StoreCache,
  value: unknown,
  tags: string[] = [],
): Promise<void> {
  await load(cache, KEY, write(value, { ttl: 1, grace: LONG, tags }));
  await until('the entry is stale', async () => {
    const entry = await cache.read(KEY);
    assert.ok(entry, 'a stale entry should be kept for its grace');
    return entry.ttl <= 0;
  });
}

/** The position of `KEY`, once this process has caught up with the store. */
export async function currentPosition(cache: StoreCache): Promise<Position> {
  await cache.release(KEY, await takeLease(cache, KEY, { tags: [TAG], refresh: true }));
  const position = cache.position(KEY);
  assert.ok(position !== undefined, 'the position should be known after a claim');
  return position;
}

export async function listAll(cache: StoreCache, limit = 100): Promise<Page['entries']> {
  const entries: Page['entries'][number][] = [];
  let cursor: string | undefined;
  do {
    const page = await cache.list?.(cursor, limit);
    entries.push(...(page?.entries ?? []));
    cursor = page?.cursor;
  } while (cursor !== undefined);
  return entries;
}

export async function assertHolds(cache: StoreCache, key: Key, value: unknown): Promise<void> {
  const entry = await cache.read(key);
  assert.ok(entry, `there should be an entry under ${JSON.stringify(key)}`);
  assert.deepEqual(entry.value, value);
}

/** No method shows the entry under `KEY`, which was the cache's only one. */
export async function assertGone(cache: StoreCache): Promise<void> {
  assert.equal(cache.instant?.(KEY), undefined, 'instant should not show the entry');
  assert.equal((await listAll(cache)).length, 0, 'list should not show the entry');
  assert.equal(await cache.read(KEY), undefined, 'read should not show the entry');
  const { entry, lease } = await cache.claim(KEY, request());
  assert.equal(entry, undefined, 'claim should not show the entry');
  if (lease?.granted) await cache.release(KEY, lease);
}

export async function until(what: string, holds: () => Awaitable<boolean>): Promise<void> {
  const deadline = performance.now() + PATIENCE;
  while (!(await holds())) {
    assert.ok(performance.now() < deadline, `gave up waiting until ${what}`);
    await sleep(5);
  }
}
