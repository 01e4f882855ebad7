import assert from 'node:assert/strict';
import { assertHolds, KEY, request, TAG, takeLease, write } from './peer.js';
import type { ContractCheck, Peer, Peers } from './peer.js';

const ROUNDS = 8;

function contenders({ here, rival }: Peers): Peer[] {
  return [here, rival, here, rival, here, rival];
}

export const raceChecks: Record<string, ContractCheck> = {
  'grants one of many simultaneous claims': async (peers) => {
    const claims = await Promise.all(
      contenders(peers).map(async (peer) => peer.cache().claim(KEY, request())),
    );
    assert.equal(claims.filter(({ lease }) => lease?.granted).length, 1);
    assert.equal(new Set(claims.map(({ lease }) => lease?.token)).size, 1);
  },

  'lets one of many simultaneous adds win': async (peers) => {
    const added = await Promise.all(
      contenders(peers).map(async (peer, index) => peer.cache().add(KEY, write(index))),
    );
    assert.equal(added.filter(Boolean).length, 1);
    await assertHolds(peers.there.cache(), KEY, added.indexOf(true));
  },

  'never lets a commit outlive a simultaneous invalidation': async ({ here, rival }) => {
    const tags = [TAG];
    for (let key = 0; key < ROUNDS; key++) {
      const lease = await takeLease(here.cache(), key);
      await Promise.all([
        here.cache().commit(key, write('old', { tags }), lease),
        rival.settle(key % 2 ? rival.store.invalidateTags(tags) : rival.cache().delete(key)),
      ]);
      assert.equal(await here.cache().read(key), undefined);
    }
  },
};
