import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { types } from 'node:util';
import type { Lease } from '../../core/store.js';
import { assertGone, assertHolds, KEY, listAll, load, loadStale, LONG } from './peer.js';
import { request, TAG, until, write, type ContractCheck } from './peer.js';

const DAY = 86_400_000;

export const entryChecks: Record<string, ContractCheck> = {
  'starts empty, and says what kind it is': async ({ here }) => {
    const { kind, shared, timeout = 500 } = here.store;
    assert.ok(typeof kind === 'string' && kind !== '', 'kind should name the store');
    assert.equal(typeof shared, 'boolean');
    assert.ok(timeout > 0, 'timeout should be above zero');
    await assertGone(here.cache());
  },

  'answers synchronously unless it is shared': async ({ here }) => {
    const [{ store }, cache] = [here, here.cache()];
    const answer = <T>(result: T): T => {
      assert.ok(store.shared || !types.isPromise(result), 'the answer should not be a promise');
      return result;
    };
    const lease = (await answer(cache.claim(KEY, request()))).lease as Lease;
    await answer(cache.renew?.(KEY, lease));
    await answer(cache.commit(KEY, write(1), lease));
    await answer(cache.release(KEY, lease));
    await answer(cache.set(KEY, write(2)));
    await answer(cache.add(KEY, write(3)));
    assert.equal((await answer(cache.read(KEY)))?.value, 2);
    await answer(cache.list?.(undefined, 10));
    await answer(cache.delete(KEY));
    await answer(cache.clear());
    await answer(store.invalidateTags([TAG]));
    await answer(store.clear());
  },

  'brings values back equal': async ({ here, there }) => {
    const values = [
      ...[undefined, null, false, 0, -0, NaN, '', ':text', '\ud800', 2n ** 70n],
      { at: new Date(5), ids: new Set([1]), byId: new Map([[1, [{}]]]), bytes: Buffer.of(0, 255) },
    ];
    for (const [key, value] of values.entries()) {
      await load(here.cache(), key, write(value));
      await assertHolds(there.cache(), key, value);
    }
  },

  'gives each reader its own copy of what was written': async ({ here }) => {
    const cache = here.cache();
    const value = { roles: ['user'] };
    await cache.set(KEY, write(value));
    value.roles.push('by the writer');
    ((await cache.read(KEY))?.value as typeof value).roles.push('by a reader');
    ((await cache.claim(KEY, request())).entry?.value as typeof value).roles.push('by a claim');
    await assertHolds(cache, KEY, { roles: ['user'] });
  },

  "lets a write override the cache's isolation in memory": async ({ here }) => {
    const value = { id: 1 };
    await here.cache().set(KEY, write(value, { isolation: 'reference' }));
    await assertHolds(here.cache(), KEY, value);
    if (!here.store.shared) assert.equal((await here.cache().read(KEY))?.value, value);
  },

  'keeps different keys apart': async ({ here, there }) => {
    const long = 'k'.repeat(255);
    const keys = [1, '1', '', 'a', 'A', 'a ', 'a b', '../a', '*', 'é', '\ud800', '\ud801'];
    keys.push(`${long}1`, `${long}2`);
    for (const [index, key] of keys.entries()) await load(here.cache(), key, write(index));
    for (const [index, key] of keys.entries()) await assertHolds(there.cache(), key, index);
  },

  'keeps different caches apart': async ({ here, there }) => {
    const places = [
      ['a', 'b:c'],
      ['a:b', 'c'],
      ['A', 'b:c'],
      ['GET /a/{b} *', 'c'],
    ];
    for (const [name, key] of places) await load(here.cache(name), key, write(name));
    for (const [name, key] of places) await assertHolds(there.cache(name), key, name);
  },

  "reports an entry's age, remaining ttl and tags": async ({ here, there }) => {
    const tags = ['a', 'b c,d'];
    await load(here.cache(), KEY, write(1, { tags, grace: LONG }));
    await sleep(30);
    const entry = await there.cache().read(KEY);
    assert.ok(entry);
    assert.ok(entry.age >= 10 && entry.age < LONG / 2, `the age is ${entry.age}`);
    assert.ok(Math.abs(entry.age + entry.ttl - LONG) < 1000, `the ttl is ${entry.ttl}`);
    assert.deepEqual([...entry.tags].sort(), tags);
  },

  'takes a fractional, a long and an infinite lifetime': async ({ here, there }) => {
    const lifetimes = [
      { ttl: LONG + 0.5, grace: 0.25 },
      { ttl: 400 * DAY },
      { ttl: Infinity },
      { ttl: LONG, grace: Infinity },
    ];
    for (const [key, lifetime] of lifetimes.entries()) {
      await load(here.cache(), key, write(key, lifetime));
      const ttl = (await there.cache().read(key))?.ttl ?? NaN;
      assert.ok(ttl >= lifetime.ttl - LONG / 2, `a ttl of ${lifetime.ttl} came back as ${ttl}`);
    }
  },

  'keeps an entry as stale for its grace, but not at hand': async ({ here, there }) => {
    await loadStale(here.cache(), 'old');
    await assertHolds(there.cache(), KEY, 'old');
    assert.equal(here.cache().instant?.(KEY), undefined);
  },

  'drops an entry after its ttl and grace': async ({ here, there }) => {
    await load(here.cache(), KEY, write(1, { ttl: 10.5, grace: 10 }));
    await until('the entry has expired', async () => {
      const entry = await there.cache().read(KEY);
      assert.ok(!entry || entry.age < 250, 'the entry should have expired');
      return !entry;
    });
    await assertGone(there.cache());
  },

  'keeps no promise of an older value at hand': async ({ here }) => {
    const cache = here.cache();
    for (const value of [1, 2]) {
      await here.settle(cache.set(KEY, write(value)));
      await assertHolds(cache, KEY, value);
      const instant = cache.instant?.(KEY);
      assert.equal(instant?.promise, undefined);
      if (instant) instant.promise = Promise.resolve(value);
    }
  },

  'adds only where there is no fresh entry': async ({ here, there }) => {
    await loadStale(here.cache(), 'stale');
    assert.equal(await here.cache().add(KEY, write('first', { tags: [TAG] })), true);
    assert.equal(await there.cache().add(KEY, write('second')), false);
    await assertHolds(there.cache(), KEY, 'first');
    await here.settle(here.store.invalidateTags([TAG]));
    assert.equal(await there.cache().add(KEY, write('third')), true);
  },

  'lists and counts its entries, if it can, under keys that work': async ({ here, there }) => {
    const keys = [1, '1', 'a b', 'c', 'd'];
    for (const key of keys) await load(here.cache(), key, write(key, { tags: [TAG] }));
    await load(here.cache('cache:other'), KEY, write('not listed'));
    assert.equal(here.cache().size?.() ?? keys.length, keys.length);

    const cache = there.cache();
    const values = new Set<unknown>();
    const listed = await listAll(cache, 2);
    for (const { key, ttl, tags } of listed) {
      assert.ok(ttl > 0);
      assert.deepEqual([...tags], [TAG]);
      values.add((await cache.read(key))?.value);
    }
    assert.deepEqual(values, new Set(cache.list ? keys : []));
    for (const { key } of listed) await there.settle(cache.delete(key));
    for (const key of keys) assert.equal(!(await cache.read(key)), values.has(key));
  },
};
