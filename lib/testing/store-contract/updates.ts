import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { types } from 'node:util';
import type { Change, Found } from '../../core/store.js';
import { assertGone, assertHolds, KEY, load, loadStale, LONG, TAG } from './peer.js';
import { type ContractCheck, type Peer, takeLease, until, write } from './peer.js';

/** Returns what the last decision was shown. */
async function update(peer: Peer, decide: (found: Found) => Change | undefined): Promise<Found> {
  let shown: Found;
  await peer.settle(peer.cache().update?.(KEY, (found) => decide((shown = found))));
  return shown;
}

function count(found: Found): Change {
  return typeof found === 'object'
    ? { type: 'patch', value: Number(found.value) + 1 }
    : { type: 'set', write: write(1) };
}

const CHECKS: Record<string, ContractCheck> = {
  'shows the fresh entry, and leaves it alone without a change': async ({ here, there }) => {
    await load(here.cache(), KEY, write('value', { tags: [TAG] }));
    const found = await update(there, () => undefined);
    assert.ok(typeof found === 'object' && found.ttl > 0, 'the entry should be shown');
    assert.deepEqual([found.value, [...found.tags]], ['value', [TAG]]);
    await assertHolds(here.cache(), KEY, 'value');
    const answer = here.cache().update?.(KEY, () => undefined);
    assert.ok(here.store.shared || !types.isPromise(answer), 'the answer should not be a promise');
    await answer;
  },

  'shows no stale or invalidated entry': async ({ here, there }) => {
    await loadStale(here.cache(), 5);
    assert.equal(await update(there, count), undefined);
    await here.settle(here.store.clear());
    assert.equal(await update(there, count), undefined);
    await assertHolds(here.cache(), KEY, 1);
  },

  'patches a value, and keeps the expiry and the tags': async ({ here, there }) => {
    await load(here.cache(), KEY, write(1, { tags: [TAG] }));
    await sleep(30);
    await update(there, () => ({ type: 'patch', value: 2, addTags: ['added'] }));
    const entry = await here.cache().read(KEY);
    assert.deepEqual([entry?.value, [...(entry?.tags ?? [])].sort()], [2, ['added', TAG]]);
    assert.ok(entry && entry.ttl <= LONG - 10 && entry.ttl > LONG / 2, 'the expiry should stay');
    await here.settle(here.store.invalidateTags(['added']));
    await assertGone(there.cache());
  },

  'patches a ttl, and keeps the value and the grace': async ({ here, there }) => {
    await load(here.cache(), KEY, write('value', { grace: LONG }));
    await update(there, () => ({ type: 'patch', ttl: 3 * LONG }));
    assert.ok(((await here.cache().read(KEY))?.ttl ?? 0) > 2 * LONG, 'the ttl should grow');
    await update(there, () => ({ type: 'patch', ttl: 1 }));
    await until('the entry is stale', async () => ((await here.cache().read(KEY))?.ttl ?? 0) <= 0);
    await assertHolds(here.cache(), KEY, 'value');
  },

  'voids the lease with each kind of change': async ({ here, there }) => {
    for (const decide of [count, count, (): Change => ({ type: 'delete' })]) {
      const lease = await takeLease(here.cache(), KEY, { refresh: true });
      await update(there, decide);
      assert.equal(await here.cache().commit(KEY, write('old'), lease), false);
    }
    await assertGone(here.cache());
  },

  'applies each of many simultaneous changes once': async ({ here, there, rival }) => {
    const peers = [here, rival, here, rival, here, rival];
    await Promise.all(peers.map((peer) => update(peer, count)));
    await assertHolds(there.cache(), KEY, peers.length);
    const taken = await Promise.all(peers.map((peer) => update(peer, () => ({ type: 'delete' }))));
    assert.equal(taken.filter(Boolean).length, 1);
  },
};

/** `update` is optional. A store that lacks it has nothing to show here, as the names say. */
export const updateChecks: Record<string, ContractCheck> = Object.fromEntries(
  Object.entries(CHECKS).map(([name, check]): [string, ContractCheck] => [
    `update, if it has one, ${name}`,
    async (peers) => {
      if (peers.here.cache().update !== undefined) await check(peers);
    },
  ]),
);
