import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import KeyvRedis, { createKeyv } from '@keyv/redis';
import { Keyv } from 'keyv';
import { keyvStore } from '../../../lib/stores/keyv/index.js';
import { KEY, load, write } from '../../../lib/testing/store-contract/peer.js';
import { useStores } from '../../support/open-stores.js';
import { type RedisServer, startRedis } from '../../support/redis.js';

const open = useStores();
let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

describe.each([
  ['createKeyv', (options?: object) => createKeyv(redis.url, options)],
  ['new KeyvRedis', (options?: object) => new Keyv(new KeyvRedis(redis.url, options))],
])('keyvStore on an adapter from %s', (form, create) => {
  let keyv: Keyv;
  afterEach(async () => {
    await keyv.disconnect();
    await redis.command('CONFIG', 'SET', 'maxmemory', 0);
  });

  it('refuses one that hides its errors, and spells out the remedy', () => {
    keyv = create();
    keyv.throwOnErrors = true;
    expect(() => keyvStore(keyv)).toThrow(`${form}(url, { throwOnErrors: true })`);
  });

  it('caches with that remedy, and rejects an invalidation that Redis refuses', async () => {
    keyv = create({ throwOnErrors: true });
    const peer = await open(keyvStore(keyv, { timeout: '10s' }));
    await load(peer.cache(), KEY, write(new Date(1), { tags: ['tag'] }));
    expect((await peer.cache().read(KEY))?.value).toEqual(new Date(1));
    await peer.store.invalidateTags(['tag']);
    expect(await peer.cache().read(KEY)).toBeUndefined();
    await redis.command('CONFIG', 'SET', 'maxmemory', 1);
    await expect(peer.store.invalidateTags(['tag'])).rejects.toThrow('OOM');
  });
});
