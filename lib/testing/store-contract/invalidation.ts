import assert from 'node:assert/strict';
import { assertGone, assertHolds, currentPosition, KEY, load, loadStale } from './peer.js';
import { request, TAG, takeLease, write, type ContractCheck, type Peer } from './peer.js';

type Invalidate = (peer: Peer) => Promise<void>;

const tags = [TAG];

/** The ways to invalidate an entry under `KEY` that has `TAG`. */
const WAYS: Record<string, Invalidate> = {
  delete: (peer) => peer.settle(peer.cache().delete(KEY)),
  invalidateTags: (peer) => peer.settle(peer.store.invalidateTags(['unused', TAG])),
  "the cache's clear": (peer) => peer.settle(peer.cache().clear()),
  "the store's clear": (peer) => peer.settle(peer.store.clear()),
};

export const invalidationChecks: Record<string, ContractCheck> = {
  ...Object.fromEntries(Object.entries(WAYS).flatMap(([way, act]) => checksOf(way, act))),
  ...replacing('set'),
  ...replacing('add'),

  'spares other keys, tags and caches, and their loads': async ({ here, there }) => {
    await load(here.cache(), 'stored', write('stored', { tags: ['mine'] }));
    const lease = await takeLease(here.cache(), KEY, { tags: ['mine'] });
    await there.settle(there.cache().delete('other'));
    await there.settle(there.store.invalidateTags(['Mine', 'mine:1', 'min']));
    await there.settle(there.store.invalidateTags([]));
    for (const name of ['cach', 'cache:1', '*']) await there.settle(there.cache(name).clear());
    await assertHolds(here.cache(), 'stored', 'stored');
    assert.equal(await here.cache().commit(KEY, write(1, { tags: ['mine'] }), lease), true);
  },

  'invalidates by any one tag, in every cache': async ({ here, there }) => {
    const caches = [here.cache('a'), here.cache('b'), here.cache('c', { transient: true })];
    await load(caches[0], KEY, write(1, { tags: [TAG, 'x'] }));
    await caches[1].set(KEY, write(2, { tags: ['y', TAG] }));
    await caches[2].add(KEY, write(3, { tags }));
    await WAYS.invalidateTags(there);
    for (const cache of caches) await assertGone(cache);
  },

  'stores a tag known only from the result, and invalidates by it': async ({ here, there }) => {
    await WAYS.invalidateTags(there);
    const lease = await takeLease(here.cache());
    assert.equal(await here.cache().commit(KEY, write(1, { tags }), lease), true);
    await assertHolds(here.cache(), KEY, 1);
    await WAYS.invalidateTags(there);
    await assertGone(here.cache());
  },

  'refuses a result whose tag was invalidated during the load': async ({ here, there }) => {
    const lease = await takeLease(here.cache());
    await WAYS.invalidateTags(there);
    assert.equal(await here.cache().commit(KEY, write(1, { tags }), lease), false);
    await assertGone(here.cache());
  },

  'forgets the tags of an entry that was replaced': async ({ here, there }) => {
    await here.settle(here.cache().set(KEY, write('old', { tags })));
    await here.settle(here.cache().set(KEY, write('new')));
    await WAYS.invalidateTags(there);
    await assertHolds(here.cache(), KEY, 'new');
  },
};

function checksOf(way: string, invalidate: Invalidate): [string, ContractCheck][] {
  return Object.entries<ContractCheck>({
    [`${way} drops the entry for good, and lets a new one in`]: async ({ here, there }) => {
      await load(here.cache(), KEY, write('old', { tags }));
      await assertHolds(here.cache(), KEY, 'old');
      await invalidate(there);
      await assertGone(here.cache());
      await load(here.cache('other'), KEY, write('same tag', { tags }));
      await assertGone(there.cache());
      await load(here.cache(), KEY, write('new', { tags }));
      await assertHolds(there.cache(), KEY, 'new');
    },

    [`${way} drops a stale entry`]: async ({ here, there }) => {
      await loadStale(here.cache(), 'old', tags);
      await invalidate(there);
      await assertGone(here.cache());
    },

    [`${way} keeps a running load from being stored`]: async ({ here, there }) => {
      const lease = await takeLease(here.cache(), KEY, { tags });
      await invalidate(there);
      await here.cache().renew?.(KEY, lease);
      assert.equal(await here.cache().commit(KEY, write('old', { tags }), lease), false);
      await assertGone(there.cache());
    },

    [`${way} lets the next load start at once`]: async ({ here, there }) => {
      const old = await takeLease(here.cache(), KEY, { tags });
      await invalidate(there);
      const next = await takeLease(here.cache(), KEY, { tags });
      assert.notEqual(next.token, old.token);
      assert.equal(await here.cache().commit(KEY, write('old', { tags }), old), false);
      assert.equal(await here.cache().commit(KEY, write('new', { tags }), next), true);
      await assertHolds(there.cache(), KEY, 'new');
    },

    [`${way} refuses a claim or a set since an earlier position`]: async ({ here, there }) => {
      const since = await currentPosition(here.cache());
      await invalidate(there);
      assert.equal((await here.cache().claim(KEY, request({ tags, since }))).lease, undefined);
      await here.settle(here.cache().set(KEY, write('old', { tags }), since));
      await assertGone(there.cache());
    },
  });
}

function replacing(method: 'set' | 'add'): Record<string, ContractCheck> {
  return {
    [`${method} voids the lease of a running load`]: async ({ here, there }) => {
      const lease = await takeLease(here.cache());
      await there.settle(there.cache()[method](KEY, write('new')));
      assert.equal(await here.cache().commit(KEY, write('old'), lease), false);
      await assertHolds(here.cache(), KEY, 'new');
    },
  };
}
