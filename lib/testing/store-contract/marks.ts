import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Mark } from '../../core/store.js';
import { assertGone, assertHolds, KEY, load, loadStale, LONG, request, TAG } from './peer.js';
import { type ContractCheck, type Peer, takeLease, until, write } from './peer.js';

const SHORT_LIFE = 100;
const MANY_TAGS = 2000;

async function mark(peer: Peer, tags: readonly string[], life = LONG): Promise<Mark> {
  const made = { id: randomUUID(), tags, life };
  await peer.settle(peer.store.mark?.(made));
  return made;
}

function unmark(peer: Peer, made: Mark, tags: readonly string[] = []): Promise<void> {
  return peer.settle(peer.store.unmark?.(made, tags));
}

/** Stores an entry, and reads it often enough for each process to take its fastest way to it. */
async function loadEverywhere(peers: readonly Peer[], tags = [TAG], key = KEY): Promise<void> {
  await load(peers[0].cache(), key, write('value', { tags }));
  for (const peer of [...peers, ...peers]) await assertHolds(peer.cache(), key, 'value');
}

/** Tells whether a whole load with `TAG` was stored. */
async function tryLoad(peer: Peer, key: string): Promise<boolean> {
  const cache = peer.cache('other');
  const { lease } = await cache.claim(key, request({ refresh: true }));
  if (!lease) return false;
  const isStored = await cache.commit(key, write('new', { tags: [TAG] }), lease);
  await cache.release(key, lease);
  return isStored;
}

const CHECKS: Record<string, ContractCheck> = {
  'hides the entries of its tags everywhere, until it ends': async ({ here, there }) => {
    await loadEverywhere([here, there], ['first', TAG]);
    const made = await mark(here, [TAG, 'last']);
    for (const peer of [there, here]) await assertGone(peer.cache());
    await unmark(here, made);
    for (const peer of [there, here]) await assertHolds(peer.cache(), KEY, 'value');
  },

  'hides a stale entry': async ({ here, there }) => {
    await loadStale(here.cache(), 'value', [TAG]);
    await mark(here, [TAG]);
    await assertGone(there.cache());
  },

  'leaves the entries of other tags alone': async ({ here, there }) => {
    await loadEverywhere([here, there]);
    await mark(here, [`${TAG}s`, `a${TAG}`, `${TAG}#`, `#${TAG}`, `a ${TAG}\n`, '']);
    await assertHolds(there.cache(), KEY, 'value');
    assert.equal(await tryLoad(there, KEY), true, 'a load with another tag should be stored');
  },

  'takes any text as a tag': async ({ here, there }) => {
    for (const tag of ['', '#', 'a b', 'a\nb', '%23', '(.*', 'ü\ud800']) {
      await loadEverywhere([here, there], [tag]);
      const made = await mark(here, [tag]);
      await assertGone(there.cache());
      await unmark(here, made, [tag]);
    }
  },

  'grants a lease on a hidden entry, and stores nothing': async ({ here, there }) => {
    await loadEverywhere([here, there]);
    const made = await mark(here, [TAG]);
    const lease = await takeLease(there.cache(), KEY, { tags: [TAG] });
    assert.equal(await there.cache().commit(KEY, write('new', { tags: [TAG] }), lease), false);
    await there.cache().release(KEY, lease);
    await unmark(here, made);
    await assertHolds(there.cache(), KEY, 'value');
  },

  'makes set only invalidate': async ({ here, there }) => {
    await loadEverywhere([here, there], []);
    const made = await mark(here, [TAG]);
    await there.settle(there.cache().set(KEY, write('new', { tags: [TAG] })));
    await unmark(here, made);
    await assertGone(here.cache());
  },

  'shows update no hidden entry, and lets it store none': async ({ here, there }) => {
    await loadEverywhere([here, there]);
    const made = await mark(here, [TAG]);
    let shown: unknown;
    await there.cache().update?.(KEY, (found) => void (shown = found));
    assert.equal(shown, undefined);
    await there.cache().update?.('new', () => ({ type: 'set', write: write(1, { tags: [TAG] }) }));
    await unmark(here, made);
    assert.equal(await there.cache().read('new'), undefined);
  },

  // Otherwise a call that has seen the commit would share a load that began before it.
  'gives each claim another position while it stands': async ({ here, there }) => {
    const before = await takeLease(there.cache());
    await mark(here, [TAG]);
    const first = await there.cache().claim(KEY, request());
    const second = await there.cache().claim(KEY, request());
    const positions = new Set([before.position, first.lease?.position, second.lease?.position]);
    assert.equal(positions.size, 3);
    assert.equal(second.lease?.token, before.token, 'the lease should still stand');
  },

  'invalidates only the tags that it is ended with': async ({ here, there }) => {
    await loadEverywhere([here, there], [TAG, 'changed']);
    await loadEverywhere([here, there], [TAG, 'unchanged'], 'kept');
    await loadEverywhere([here, there], ['unmarked'], 'unmarked');
    await unmark(here, await mark(here, [TAG]), ['changed', 'unmarked']);
    for (const peer of [there, here]) {
      assert.equal(await peer.cache().read(KEY), undefined);
      assert.equal(await peer.cache().read('unmarked'), undefined);
      await assertHolds(peer.cache(), 'kept', 'value');
    }
  },

  'stores a load that outlasts it, unless its tag was invalidated': async ({ here, there }) => {
    await loadEverywhere([here, there], [TAG, 'changed'], 'earlier');
    const made = await mark(here, [TAG]);
    const cache = there.cache();
    const [kept, lost] = [await takeLease(cache, 'kept'), await takeLease(cache, 'lost')];
    await unmark(here, made, ['changed']);
    assert.equal(await cache.commit('kept', write(1, { tags: [TAG] }), kept), true);
    assert.equal(await cache.commit('lost', write(1, { tags: [TAG, 'changed'] }), lost), false);
  },

  'keeps a tag marked until all of its marks have ended': async ({ here, there }) => {
    await loadEverywhere([here, there]);
    const peers = [here, there, here, there];
    const marks = await Promise.all(peers.map((peer) => mark(peer, [TAG])));
    for (const [i, peer] of peers.entries()) {
      for (const reader of [here, there]) await assertGone(reader.cache());
      await unmark(peer, marks[i]);
    }
    await assertHolds(there.cache(), KEY, 'value');
  },

  'may be set and ended twice, or ended without being set': async ({ here, there }) => {
    await loadEverywhere([here, there]);
    const made = await mark(here, [TAG]);
    await here.settle(here.store.mark?.(made));
    await unmark(here, made);
    await unmark(here, made);
    await assertHolds(there.cache(), KEY, 'value');
    await unmark(here, { id: 'unknown', tags: ['other'], life: LONG }, [TAG]);
    await assertGone(there.cache());
  },

  'ends although its caller did not wait for it to be set': async ({ here, there }) => {
    await loadEverywhere([here, there]);
    const made = { id: randomUUID(), tags: [TAG], life: LONG };
    await here.settle(Promise.all([here.store.mark?.(made), here.store.unmark?.(made, [])]));
    await until('the entry is shown', async () => (await there.cache().read(KEY)) !== undefined);
  },

  'invalidates its tags when it lapses, and their running loads': async ({ here, there }) => {
    await loadEverywhere([here, there]);
    const cache = there.cache('loads');
    const before = await takeLease(cache, 'before');
    const made = await mark(here, [TAG]);
    const during = await takeLease(cache, 'during');
    await here.settle(here.store.mark?.({ ...made, life: SHORT_LIFE }));
    await until('a load is stored again', () => tryLoad(there, KEY));
    assert.equal(await cache.commit('before', write('old', { tags: [TAG] }), before), false);
    assert.equal(await cache.commit('during', write('old', { tags: [TAG] }), during), false);
    for (const peer of [there, here]) await assertGone(peer.cache());
    await unmark(here, made);
    await assertGone(there.cache());
  },

  'invalidates its tags if it has lapsed unnoticed before it ends': async ({ here, there }) => {
    await loadEverywhere([here, there]);
    const made = await mark(here, [TAG], 1);
    await sleep(SHORT_LIFE);
    await unmark(here, made);
    await assertGone(there.cache());
  },

  'starts its life anew when it is set again': async ({ here, there }) => {
    const made = await mark(here, [TAG], SHORT_LIFE);
    await here.settle(here.store.mark?.({ ...made, life: LONG }));
    await sleep(2 * SHORT_LIFE);
    for (const key of ['first', 'second']) assert.equal(await tryLoad(there, key), false);
  },

  'takes thousands of tags': async ({ here, there }) => {
    const tags = Array.from({ length: MANY_TAGS }, (_, i) => `many:${i}`);
    const others = tags.slice(0, 100).map((tag) => `${tag}:other`);
    await loadEverywhere([here, there], [...others, ...tags.slice(-1)]);
    await there.settle(there.cache('other').set(KEY, write('value', { tags: others })));
    const made = await mark(here, tags);
    await assertHolds(there.cache('other'), KEY, 'value');
    await assertGone(there.cache());
    await unmark(here, made, tags.slice(-300));
    await assertGone(there.cache());
    await loadEverywhere([here, there], tags.slice(0, 1));
  },
};

/** `mark` is optional. A store that lacks it has nothing to show here, as the names say. */
export const markChecks: Record<string, ContractCheck> = Object.fromEntries(
  Object.entries(CHECKS).map(([name, check]): [string, ContractCheck] => [
    `mark, if it has one, ${name}`,
    async (peers) => {
      const { store } = peers.here;
      if (store.mark === undefined) return;
      assert.ok(store.unmark !== undefined, 'a store that has mark should have unmark');
      await check(peers);
    },
  ]),
);
