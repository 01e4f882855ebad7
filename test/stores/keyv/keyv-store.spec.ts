import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Keyv } from 'keyv';
import { tagStamp } from '../../../lib/stores/record-store/record-ids.js';
import { keyvStore } from '../../../lib/stores/keyv/index.js';
import {
  KEY,
  load,
  request,
  takeLease,
  until,
  write,
} from '../../../lib/testing/store-contract/peer.js';
import { UnstorableValueError } from '../../../lib/values/unstorable.js';
import { Memcached } from '../../support/memcached.js';
import { useStores } from '../../support/open-stores.js';

const DAY = 86_400_000;
const open = useStores();

describe('keyvStore on memcached', () => {
  let server: Memcached;
  beforeAll(async () => void (server = await Memcached.start()));
  afterAll(() => server.stop());

  /** Seconds left for each entry in the namespace, as the server sees it. */
  async function lifetimes(namespace: string): Promise<number[]> {
    const pattern = new RegExp(`${namespace}\\S*entries\\S* exp=(-?\\d+)`, 'g');
    const found = [...(await server.ask('lru_crawler metadump hash')).matchAll(pattern)];
    return found.map(([, exp]) => (exp === '-1' ? Infinity : Number(exp) - Date.now() / 1000));
  }

  it('takes keys that memcached itself would not', async () => {
    const cache = (await open(keyvStore(server.keyv()))).cache('a long name '.repeat(30));
    const keys = ['a b', ' a b', 'a b ', 'a\r\nb', 'k'.repeat(5000), `${'k'.repeat(5000)}2`];
    for (const key of keys) await load(cache, key, write(key, { tags: [key] }));
    for (const key of keys) expect((await cache.read(key))?.value).toBe(key);
  });

  it('keeps an entry for less than a second, and has the server drop it too', async () => {
    const namespace = randomUUID();
    const cache = (await open(keyvStore(server.keyv(namespace)))).cache();
    let onServer: number[] = [];
    await until('the entry is seen in time', async () => {
      await cache.set(KEY, write(1, { ttl: 200 }));
      onServer = await lifetimes(namespace);
      return (await cache.read(KEY)) !== undefined;
    });
    expect(onServer).toHaveLength(1);
    expect(onServer[0]).toBeLessThan(5);
    await until('the entry has expired', async () => {
      const entry = await cache.read(KEY);
      expect(entry?.age ?? 0).toBeLessThan(900);
      return entry === undefined;
    });
  });

  it('keeps an entry of more than 30 days for 30 days', async () => {
    const namespace = randomUUID();
    const cache = (await open(keyvStore(server.keyv(namespace)))).cache();
    for (const ttl of [30 * DAY, 31 * DAY, Infinity]) {
      await cache.set(String(ttl), write(ttl, { ttl }));
      expect((await cache.read(String(ttl)))?.value).toBe(ttl);
    }
    const days = (await lifetimes(namespace)).map((seconds) => Math.round((seconds * 1000) / DAY));
    expect(days).toEqual([30, 30, 30]);
  });

  it('clears neither the other keys of its namespace nor another namespace', async () => {
    const keyv = server.keyv();
    const [ours, theirs] = [await open(keyvStore(keyv)), await open(keyvStore(server.keyv()))];
    await keyv.set(KEY, 'not ours');
    await theirs.cache().set(KEY, write('theirs'));
    await ours.cache().clear();
    await ours.store.clear();
    await ours.store.close?.();
    expect(await keyv.get(KEY)).toBe('not ours');
    expect((await theirs.cache().read(KEY))?.value).toBe('theirs');
  });

  it('refuses a value over the size limit without blaming the server', async () => {
    const cache = (await open(keyvStore(server.keyv()))).cache();
    await cache.set(KEY, write('old'));
    const large = write(Buffer.alloc(1_000_000));
    await expect(cache.set(KEY, large)).rejects.toThrow(UnstorableValueError);
    expect(await cache.read(KEY)).toBeUndefined();
  });

  it('rejects every operation while the server is down, where Keyv would say nothing', async () => {
    const doomed = await Memcached.start();
    const peer = await open(keyvStore(doomed.keyv('down', { retries: 1, timeout: 0.2 })));
    await doomed.stop();
    const [{ store }, cache] = [peer, peer.cache()];
    const outcomes = await Promise.allSettled([
      ...[cache.read(KEY), cache.claim(KEY, request()), cache.delete('a'), cache.clear()],
      ...[cache.set('b', write(1)), cache.add('c', write(1))],
      ...[store.invalidateTags(['tag']), store.clear(), store.ping?.()],
    ]);
    expect(new Set(outcomes.map(({ status }) => status))).toEqual(new Set(['rejected']));
  });
});

describe('keyvStore', () => {
  it.each([
    ['nothing', () => keyvStore(undefined as never), /instance of Keyv 5/],
    ['a bare adapter', () => keyvStore(new Map() as never), /instance of Keyv 5/],
    ['an unknown option', () => keyvStore(new Keyv(), { ttl: 1 } as never), /"ttl" is not an/],
  ])('refuses %s', (_, create, message) => {
    expect(create).toThrow(message);
  });

  it('shows no invalidated entry, whichever one record is lost', async () => {
    const map = new Map<string, unknown>();
    const peer = await open(keyvStore(new Keyv(map)));
    const tags = ['tag'];
    await load(peer.cache(), 'tagged', write('old', { tags }));
    await load(peer.cache('cleared'), KEY, write('old'));
    const running = await takeLease(peer.cache(), 'running');
    await peer.store.invalidateTags(tags);
    await peer.cache('cleared').clear();

    for (const lost of map.keys()) {
      const rest = new Map([...map].filter(([key]) => key !== lost));
      const after = await open(keyvStore(new Keyv(rest)));
      expect(await after.cache().commit('running', write('old', { tags }), running)).toBe(false);
      expect((await after.cache().claim('tagged', request({ tags }))).entry).toBeUndefined();
      expect((await after.cache('cleared').claim(KEY, request())).entry).toBeUndefined();
    }
    expect(map.size).toBeGreaterThan(5);
  });

  it('stores the second load with a new result tag, if an invalidation crossed the first', async () => {
    const peer = await open(keyvStore(new Keyv()));
    const crossed = async () => {
      const lease = await takeLease(peer.cache(), KEY);
      await peer.store.invalidateTags(['other']);
      return peer.cache().commit(KEY, write(1, { tags: ['new'] }), lease);
    };
    expect([await crossed(), await crossed()]).toEqual([false, true]);
  });

  it('keeps a bounded number of records for any number of deleted keys and tags', async () => {
    const map = new Map<string, unknown>();
    const cache = (await open(keyvStore(new Keyv(map)))).cache();
    await Promise.all(Array.from({ length: 500 }, async (_, key) => cache.delete(key)));
    expect(map.size).toBeLessThanOrEqual(257);
    const stamps = Array.from({ length: 30_000 }, (_, index) => tagStamp(`tag ${index}`));
    expect(new Set(stamps).size).toBeLessThanOrEqual(16_384);
  });

  it.each(['not JSON', '{"value":5}', '{"value":"bm90IGEgcmVjb3Jk"}'])(
    'misses on the foreign value %s, with one warning',
    async (foreign) => {
      const map = new Map<string, unknown>();
      const peer = await open(keyvStore(new Keyv(map)));
      await load(peer.cache(), KEY, write('old'));
      for (const key of map.keys()) map.set(key, foreign);
      await load(peer.cache(), KEY, write('new'));
      expect([...peer.warnings]).toEqual([expect.stringContaining('garbled')]);
    },
  );

  it("uses the instance's own serializer, and not its default ttl", async () => {
    const map = new Map<string, string>();
    const keyv = new Keyv(map, {
      ttl: 1,
      serialize: (data) => `custom${JSON.stringify(data)}`,
      deserialize: (text) => JSON.parse(text.slice('custom'.length)) as never,
    });
    const cache = (await open(keyvStore(keyv))).cache();
    await load(cache, KEY, write(1));
    expect((await cache.read(KEY))?.value).toBe(1);
    expect(map.get('keyv:nestjs-cached-1:head')).toMatch(/^custom\{"value":"[^"]+"\}$/);
  });

  it('rejects a write that the adapter declines', async () => {
    const map = new Map<string, unknown>();
    const { store } = await open(keyvStore(new Keyv(map)));
    Object.assign(map, { set: () => false });
    await expect(store.invalidateTags(['tag'])).rejects.toThrow('refused a write');
  });

  it('opens while the adapter hangs, and recovers although it never answers', async () => {
    const map = new Map<string, unknown>();
    Object.assign(map, { set: () => new Promise(() => {}) });
    const peer = await open(keyvStore(new Keyv(map), { timeout: 20 }));
    expect(peer.cache().position(KEY)).toBeUndefined();
    Reflect.deleteProperty(map, 'set');
    await load(peer.cache(), KEY, write(1));
    expect((await peer.cache().read(KEY))?.value).toBe(1);
  });
});
