import { afterAll, beforeAll, describe, it } from '@jest/globals';
import { Keyv } from 'keyv';
import { Keyv as Keyv6 } from 'keyv6';
import { keyvStore } from '../../../lib/stores/keyv/index.js';
import { storeContract } from '../../../lib/testing/index.js';
import { Memcached } from '../../support/memcached.js';

let server: Memcached;
beforeAll(async () => void (server = await Memcached.start()));
afterAll(() => server.stop());

describe.each<[string, () => Keyv | Keyv6]>([
  ['memcached', () => server.keyv()],
  ['an adapter that answers with text', () => new Keyv()],
  ['Keyv 6', () => new Keyv6()],
])('the Keyv store on %s', (_, createKeyv) => {
  const cases = storeContract(() => keyvStore(createKeyv()), { atomicAcrossProcesses: false });
  for (const { name, run } of cases) it(name, run);
});
