import { describe, expect, it } from '@jest/globals';
import KeyvRedis from '@keyv/redis';
import { Keyv } from 'keyv6';
import { keyvStore } from '../../../lib/stores/keyv/index.js';
import { KEY, load, write } from '../../../lib/testing/store-contract/peer.js';
import { Memcached } from '../../support/memcached.js';
import { useStores } from '../../support/open-stores.js';
import { startRedis } from '../../support/redis.js';

const open = useStores();
const MINUTE = 60_000;

describe('keyvStore on Keyv 6', () => {
  it('gives its own adapters the date of expiry', async () => {
    const rows = new Map<string, { expires?: number }>();
    const peer = await open(keyvStore(new Keyv({ store: rows })));
    const start = Date.now();
    await peer.cache().set(KEY, write('value', { ttl: MINUTE }));
    const latest = Math.max(...[...rows.values()].map(({ expires }) => expires ?? 0));
    expect(latest).toBeGreaterThanOrEqual(start + MINUTE);
    expect(latest).toBeLessThan(Date.now() + 2 * MINUTE);
  });

  it('gives an adapter of Keyv 5 a TTL, adds the namespace, and sees through the bridge', async () => {
    const redis = await startRedis();
    const store = new KeyvRedis(redis.url, { throwOnErrors: true });
    try {
      expect(() => keyvStore(new Keyv(new KeyvRedis(redis.url)))).toThrow('hides its errors');
      const peer = await open(
        keyvStore(new Keyv({ store, namespace: 'shop' }), { timeout: '10s' }),
      );
      await peer.cache().set(KEY, write('value', { ttl: MINUTE }));
      const keys = await redis.command<string[]>('KEYS', '*shop:nestjs-cached-1:*');
      const ttls = await Promise.all(keys.map((key) => redis.command<number>('PTTL', key)));
      expect(Math.max(...ttls)).toBeGreaterThan(0);
      expect(Math.max(...ttls)).toBeLessThan(2 * MINUTE);
    } finally {
      await store.disconnect();
      await redis.stop();
    }
  });

  it('shares entries and invalidations on Memcached, and deletes nothing on a miss', async () => {
    const server = await Memcached.start();
    try {
      const create = () =>
        keyvStore(new Keyv(server.keyv('shop').store as object), { timeout: '10s' });
      const [one, other] = [await open(create()), await open(create())];
      expect(await other.cache().read(KEY)).toBeUndefined();
      expect(await server.ask('stats')).toMatch(/delete_misses 0\s/);

      await load(one.cache(), KEY, write(new Date(1), { tags: ['tag'] }));
      expect((await other.cache().read(KEY))?.value).toEqual(new Date(1));
      await other.store.invalidateTags(['tag']);
      expect(await one.cache().read(KEY)).toBeUndefined();
    } finally {
      await server.stop();
    }
  });
});
