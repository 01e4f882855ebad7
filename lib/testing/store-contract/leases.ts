import assert from 'node:assert/strict';
import type { Lease } from '../../core/store.js';
import { assertGone, assertHolds, KEY, load, loadStale, request } from './peer.js';
import { takeLease, until, write, type ContractCheck } from './peer.js';

export const leaseChecks: Record<string, ContractCheck> = {
  'answers a claim on a fresh entry with no lease': async ({ here, there }) => {
    await load(here.cache(), KEY, write('fresh'));
    const { entry, lease } = await there.cache().claim(KEY, request());
    assert.equal(entry?.value, 'fresh');
    assert.equal(lease, undefined);
  },

  'answers a claim on a stale entry with the entry and a lease': async ({ here, there }) => {
    await loadStale(here.cache(), 'stale');
    const { entry, lease } = await there.cache().claim(KEY, request());
    assert.equal(entry?.value, 'stale');
    assert.ok(lease?.granted);
    await assertHolds(here.cache(), KEY, 'stale');
    await there.cache().release(KEY, lease);
    await assertHolds(here.cache(), KEY, 'stale');
  },

  'leases a fresh entry for a refresh, and serves it meanwhile': async ({ here, there }) => {
    await load(here.cache(), KEY, write('old'));
    const lease = await takeLease(here.cache(), KEY, { refresh: true });
    const meanwhile = await there.cache().claim(KEY, request());
    assert.equal(meanwhile.entry?.value, 'old');
    assert.equal(meanwhile.lease, undefined);
    assert.equal(await here.cache().commit(KEY, write('new'), lease), true);
    await assertHolds(here.cache(), KEY, 'new');
  },

  'reports a lease that is held, without granting it': async ({ here, there }) => {
    const held = await takeLease(here.cache(), KEY, { maxWait: Infinity });
    await here.cache().renew?.(KEY, held);
    for (const peer of [here, there]) {
      const { lease } = await peer.cache().claim(KEY, request({ maxWait: 1 }));
      assert.equal(lease?.granted, false);
      assert.equal(lease.token, held.token);
    }
    assert.equal(await here.cache().commit(KEY, write(1), held), true);
  },

  'leases each key of each cache on its own': async ({ here }) => {
    const lease = await takeLease(here.cache());
    await takeLease(here.cache(), 'other');
    await takeLease(here.cache('other'));
    assert.equal(await here.cache().commit(KEY, write(1), lease), true);
  },

  'ends a lease with its commit': async ({ here, there }) => {
    const lease = await takeLease(here.cache());
    assert.equal(await here.cache().commit(KEY, write('first'), lease), true);
    assert.equal(await here.cache().commit(KEY, write('second'), lease), false);
    await assertHolds(there.cache(), KEY, 'first');
    await takeLease(there.cache(), KEY, { refresh: true });
  },

  'ends a lease with its release': async ({ here, there }) => {
    const lease = await takeLease(here.cache());
    await here.cache().release(KEY, lease);
    assert.equal(await here.cache().commit(KEY, write(1), lease), false);
    await assertGone(there.cache());
    assert.notEqual((await takeLease(there.cache())).token, lease.token);
  },

  'leaves a lease alone when given an older token': async ({ here, there }) => {
    const old = await takeLease(here.cache());
    await here.cache().release(KEY, old);
    const current = await takeLease(there.cache());
    await here.cache().renew?.(KEY, old);
    await here.cache().release(KEY, old);
    assert.equal(await here.cache().commit(KEY, write('old'), old), false);
    assert.equal(await there.cache().commit(KEY, write('current'), current), true);
  },

  ...takeover('the first', (first, second) => [first, second]),
  ...takeover('the second', (first, second) => [second, first]),
};

function takeover(
  which: string,
  order: <T>(first: T, second: T) => T[],
): Record<string, ContractCheck> {
  const check: ContractCheck = async ({ here, there }) => {
    const first = await takeLease(here.cache(), KEY, { maxWait: 20 });
    let second: Lease | undefined;
    await until('the lease is granted again', async () => {
      await here.cache().renew?.(KEY, first);
      second = (await there.cache().claim(KEY, request())).lease;
      return second?.granted === true;
    });
    assert.equal(second?.token, first.token, 'the token should stay');
    const third = await here.cache().claim(KEY, request());
    assert.equal(third.lease?.granted, false, 'the new holder should get its own maxWait');

    const [early, late] = order({ peer: here, lease: first }, { peer: there, lease: second });
    assert.equal(await early.peer.cache().commit(KEY, write('early'), early.lease), true);
    assert.equal(await late.peer.cache().commit(KEY, write('late'), late.lease), false);
    await assertHolds(here.cache(), KEY, 'early');
  };
  return { [`grants a lease again after maxWait, and stores ${which} load if it wins`]: check };
}
