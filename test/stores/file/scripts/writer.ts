// Replaces one large entry again and again, and prints a line each time.
import { fileStore } from '../../../../lib/stores/file/index.js';
import { KEY, Peer, takeLease, write } from '../../../../lib/testing/store-contract/peer.js';

const cache = (await Peer.open(fileStore({ directory: process.argv[2] }))).cache();
for (let round = 1; ; round++) {
  const lease = await takeLease(cache, KEY, { refresh: true, maxWait: Infinity });
  await cache.commit(KEY, write(Buffer.alloc(4_000_000, round)), lease);
  console.log('stored');
}
