import { randomUUID } from 'node:crypto';
import { afterAll, afterEach, beforeAll, describe, it } from '@jest/globals';
import { createKeyv as createKeyvOnRedis } from '@keyv/redis';
import { Keyv } from 'keyv';
import { Keyv as Keyv6 } from 'keyv6';
import { keyvStore } from '../../../lib/stores/keyv/index.js';
import { storeContract } from '../../../lib/testing/index.js';
import { Memcached } from '../../support/memcached.js';
import { type RedisServer, startRedis } from '../../support/redis.js';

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

describe('the Keyv store on Redis', () => {
  let redis: RedisServer;
  let keyv: Keyv;
  beforeAll(async () => void (redis = await startRedis()));
  afterEach(() => keyv.disconnect());
  afterAll(() => redis.stop());

  function recipe() {
    keyv = createKeyvOnRedis(redis.url, { throwOnErrors: true, namespace: randomUUID() });
    return keyvStore(keyv, { timeout: '10s' });
  }
  for (const { name, run } of storeContract(recipe, { atomicAcrossProcesses: false }))
    if (name.startsWith('mark')) it(name, run);
});
