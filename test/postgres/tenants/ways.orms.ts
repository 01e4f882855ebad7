import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { redisStore } from '../../../lib/stores/redis/index.js';
import { cachedFunction } from '../../support/cached-function.js';
import { type RedisServer, startRedis } from '../../support/redis.js';
import { ownersIn, partition, tenant, useTenants } from './harness.js';
import { connection, expectOwnRows, inSession, REMEDY, WAYS } from './ways.js';

const apps = useTenants();
const { logs, poolOf } = apps;
let redis: RedisServer;
beforeAll(async () => {
  redis = await startRedis();
});
afterAll(() => redis.stop());

describe.each(WAYS)('"$enter" before "$read"', (way) => {
  async function start(where: string, options = {}) {
    const pool = poolOf();
    const read = async () => ownersIn(await connection.getStore()!.query(way.read));
    const isInside = where === 'inside the method';
    const work = isInside ? () => inSession(pool, way, read) : read;
    const started = await cachedFunction(apps, work, {}, options);
    const call: () => Promise<unknown> = isInside
      ? started.find
      : () => inSession(pool, way, started.find);
    return { ...started, call };
  }

  describe.each(['inside the method', 'in middleware'])('%s', (where) => {
    it.each([false, true])(
      'gives each tenant its own rows in Redis, with local: %s',
      async (local) => {
        const store = redisStore({ url: redis.url, prefix: randomUUID(), timeout: 10_000, local });
        const { call } = await start(where, { store });
        await expectOwnRows(call);
        expect(logs.warn).toEqual([REMEDY]);
      },
    );

    it('shares nothing between the very first calls', async () => {
      const { call } = await start(where);
      const names = ['a', 'b', 'a', 'b'];
      expect(await Promise.all(names.map((name) => tenant.run(name, call)))).toEqual(names);
    });

    it('is cached with a partition', async () => {
      const { call, method } = await start(where, { partition });
      await expectOwnRows(call);
      method.mockClear();
      await expectOwnRows(call);
      expect(method).not.toHaveBeenCalled();
      expect(logs.warn).toEqual([]);
    });
  });
});
