import { describe, expect, it } from '@jest/globals';
import { Cached, CacheEvict } from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';
import { cachedFunction } from '../support/cached-function.js';

const apps = useApps();
const { logs } = apps;

const RAW = 'a\r\n[Nest] forged\u001b[2J\u009b\u2028\u202e';
const ESCAPED = String.raw`a\r\n[Nest] forged\u001b[2J\u009b\u2028\u202e`;

describe('the log', () => {
  it("keeps an error's line breaks and escapes as text", async () => {
    const fail = (): never => {
      throw new Error(RAW);
    };
    class Users {
      @Cached({ tags: fail }) async find() {}
      @CacheEvict({ tags: fail }) async save() {}
    }
    const { service } = await apps.serve(Users);
    await service.find();
    await service.save();
    expect([logs.warn, logs.error]).toEqual(Array(2).fill([expect.stringContaining(ESCAPED)]));
  });

  it('does the same for a tag in a debug line', async () => {
    const { cache } = await apps.start([], { debug: true, readableKeys: true });
    await cache.invalidateTags(RAW);
    expect(logs.debug).toEqual([`invalidate tags ${ESCAPED}`]);
  });
});

describe('a TTL that may be meant as seconds', () => {
  it.each([60, '300'])('is %j milliseconds, with one warning', async (ttl) => {
    const { findThrice } = await cachedFunction(apps, () => 1, { ttl });
    await findThrice();
    expect(logs.warn).toEqual([expect.stringContaining(`Service.find: "ttl" is ${ttl}, which`)]);
    expect(logs.warn[0]).toContain(`'${ttl}s'`);
  });

  it.each(['60ms', '0.5s', 0, 1000, () => 60])('is not suspected in %s', async (ttl) => {
    const { findThrice } = await cachedFunction(apps, () => 1, { ttl });
    await findThrice();
    expect(logs.warn).toEqual([]);
  });

  it('is named once for the module, however many caches inherit it', async () => {
    const { findThrice, cache } = await cachedFunction(apps, () => 1, {}, { ttl: 60 });
    await findThrice();
    await cache.set('a', 1);
    expect(logs.warn).toEqual([expect.stringContaining('CacheModule: "ttl" is 60')]);
  });

  it('is named once for each member of CacheService', async () => {
    const { cache } = await apps.start([]);
    for (const ttl of [60, 61]) {
      await cache.set('a', 1, ttl);
      await cache.getOrLoad('b', () => 1, { ttl });
    }
    expect(logs.warn).toEqual([
      expect.stringContaining('CacheService.set'),
      expect.stringContaining('CacheService.getOrLoad'),
    ]);
  });
});
