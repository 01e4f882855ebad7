import { Cached, CacheModule, CacheService } from '../../../dist/esm/index.js';
import { redisStore } from '../../../dist/esm/stores/redis/index.js';
import { decorate, startApplication } from '../../harness/application.mjs';

export async function open({ url, load, ttl, tagsOf, local }) {
  class Users {
    async find(id) {
      return load(id);
    }
  }
  decorate(Users, 'find', Cached({ ttl, tags: tagsOf }));
  const store = redisStore({ url, prefix: 'peers', local });
  const subject = { provider: () => Users, imports: () => [CacheModule.forRoot({ store })] };
  const { app, providers } = await startApplication([subject]);
  const [users] = providers;
  const cache = app.get(CacheService);
  return {
    find: (id) => users.find(id),
    invalidate: (id) => cache.of(users, 'find').invalidate(id),
    invalidateTag: (tag) => cache.invalidateTags(tag),
  };
}
