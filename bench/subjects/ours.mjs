import assert from 'node:assert/strict';
import { Cached, CachedBatch, CacheModule, CacheService } from '../../dist/esm/index.js';
import { decorate } from '../harness/application.mjs';
import { TTL } from '../harness/data.mjs';

export function provider({ load, url, max, isolation, tags, batched }) {
  class Service {
    async find(arg) {
      return load(arg);
    }

    async findMany(ids) {
      return Promise.all(ids.map(load));
    }
  }
  // No peer limits its entries in Redis.
  decorate(Service, 'find', Cached({ ttl: TTL, max: url ? undefined : max, isolation, tags }));
  if (batched) decorate(Service, 'findMany', CachedBatch({ method: 'find', id: ({ id }) => id }));
  return Service;
}

export async function imports({ url, local, root, client }) {
  if (!url) return [CacheModule.forRoot(root)];
  const { redisStore } = await import('../../dist/esm/stores/redis/index.js');
  const server = client ? { client: new (await import('ioredis')).Redis(url) } : { url };
  const store = redisStore({ ...server, prefix: 'bench', local });
  return [CacheModule.forRoot({ ...root, store })];
}

export function started(app, { subscribe, isLoading }) {
  if (isLoading) void app.get(CacheService).getOrLoad('endless', () => new Promise(() => {}));
  if (!subscribe) return;
  let events = 0;
  app.get(CacheService).events.subscribe(() => events++);
  process.once('exit', () => assert.ok(events > 0, 'The subscriber heard nothing.'));
}
