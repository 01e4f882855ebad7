import assert from 'node:assert/strict';
import { assertGone, assertHolds, currentPosition, KEY, load, request } from './peer.js';
import { TAG, takeLease, write, type ContractCheck } from './peer.js';

const tags = [TAG];

export const positionChecks: Record<string, ContractCheck> = {
  'moves its position with every invalidation of a tag': async ({ here, there }) => {
    const positions = [(await takeLease(here.cache())).position];
    for (const peer of [there, here, there]) {
      await peer.settle(peer.store.invalidateTags(tags));
      const { lease } = await here.cache().claim(KEY, request());
      assert.ok(lease && !positions.includes(lease.position), 'the position should be new');
      positions.push(lease.position);
    }
  },

  'stores a load that began at its position, before any claim': async ({ here, there }) => {
    const since = here.cache().position(KEY) ?? (await currentPosition(here.cache()));
    const lease = await takeLease(here.cache(), KEY, { tags, since });
    assert.equal(lease.position, since);
    assert.equal(await here.cache().commit(KEY, write(1, { tags }), lease), true);
    await assertHolds(there.cache(), KEY, 1);
  },

  'judges the tags of a late claim by where its load began': async ({ here, there }) => {
    const since = await currentPosition(here.cache());
    await there.settle(there.store.invalidateTags(tags));
    const { lease } = await here.cache().claim(KEY, request({ since }));
    if (lease) {
      assert.equal(lease.position, since);
      assert.equal(await here.cache().commit(KEY, write(1, { tags }), lease), false);
    }
    await assertGone(here.cache());
  },

  'sets since a position that is still current': async ({ here, there }) => {
    await here.settle(here.cache().set(KEY, write('old')));
    await assertHolds(there.cache(), KEY, 'old');
    const since = await currentPosition(here.cache());
    await here.settle(here.cache().set(KEY, write('new', { tags }), since));
    await assertHolds(there.cache(), KEY, 'new');
  },

  'drops the entry when two sets overlap': async ({ here, there }) => {
    await load(here.cache(), KEY, write('old'));
    const mine = await currentPosition(here.cache());
    const theirs = await currentPosition(there.cache());
    await here.settle(here.cache().set(KEY, write('mine'), mine));
    await there.settle(there.cache().set(KEY, write('theirs'), theirs));
    await assertGone(here.cache());
  },
};
