import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import type { StoreCache } from '../../core/store.js';
import { assertHolds, load, until, write, type ContractCheck, type Peer } from './peer.js';

const KEYS = [0, 1, 2, 3, 4, 5, 6, 7];

export const limitChecks: Record<string, ContractCheck> = {
  'holds max entries, and reports those that it evicts': async ({ here, rival }) => {
    const caches = [here.cache('small', { max: 3 }), rival.cache('small', { max: 3 })];
    await load(here.cache('other'), 0, write('spared'));
    for (const key of KEYS) {
      if (key < 4) await load(caches[key % 2], key, write(key));
      else await caches[key % 2][key < 6 ? 'set' : 'add'](key, write(key));
    }
    await untilEvicted(() => count(caches[0]), 3);
    assert.equal(await count(caches[0]), 3);
    assert.equal(evicted(here, rival), 5);
    await assertHolds(caches[0], 7, 7);
    await assertHolds(here.cache('other'), 0, 'spared');
  },

  'counts neither a replaced nor a deleted entry against max': async ({ here }) => {
    const cache = here.cache('small', { max: 2 });
    await cache.set(0, write('oldest'));
    for (const value of [1, 2, 3]) await cache.set(1, write(value));
    await here.settle(cache.delete(1));
    await cache.set(2, write('newest'));
    assert.equal(await count(cache), 2);
    assert.equal(here.evicted, 0);
  },

  'holds one budget over all the caches that name it': async ({ here, rival }) => {
    const budget = { name: 'budget', bytes: 45_000 };
    const caches = [here.cache('a', { budget }), rival.cache('b', { budget })];
    for (const key of KEYS) await load(caches[key % 2], key, write(randomBytes(10_000)));
    const countBoth = async (): Promise<number> =>
      (await count(caches[0])) + (await count(caches[1]));
    await untilEvicted(countBoth, KEYS.length - evicted(here, rival));
    const held = await countBoth();
    assert.ok(held >= 1 && held <= 4, `${held} entries of 10 kB are held in 45 kB`);
    assert.equal(evicted(here, rival), KEYS.length - held);
  },

  'applies maxBytes and sizeOf to process memory only': async ({ here }) => {
    const cache = here.cache('sized', { maxBytes: 250_000, sizeOf: () => 100_000 });
    for (const key of KEYS) await load(cache, key, write(key));
    assert.equal(await count(cache), here.store.shared ? KEYS.length : 2);
  },
};

async function count(cache: StoreCache): Promise<number> {
  const entries = await Promise.all(KEYS.map(async (key) => cache.read(key)));
  return entries.filter(Boolean).length;
}

/** An eviction is no invalidation, so its writer does not wait for other processes to drop their copies. */
function untilEvicted(held: () => Promise<number>, most: number): Promise<void> {
  return until(`at most ${most} entries are held`, async () => (await held()) <= most);
}

function evicted(...peers: Peer[]): number {
  return [...new Set(peers)].reduce((sum, peer) => sum + peer.evicted, 0);
}
