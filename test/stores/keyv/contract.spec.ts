import { afterAll, beforeAll, describe, it } from '@jest/globals';
import { Keyv } from 'keyv';
import { keyvStore } from '../../../lib/stores/keyv/index.js';
import { storeContract } from '../../../lib/testing/index.js';
import { Memcached } from '../../support/memcached.js';

let server: Memcached;
beforeAll(async () => void (server = await Memcached.start()));
afterAll(() => server.stop());

describe.each([
  ['memcached', () => server.keyv()],
  ['an adapter that answers with text', () => new Keyv()],
])('the Keyv store on %s', (_, createKeyv) => {
  const cases = storeContract(() => keyvStore(createKeyv()), { atomicAcrossProcesses: false });
  for (const { name, run } of cases) it(name, run);
});
