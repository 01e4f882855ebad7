import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Redis } from 'ioredis';
import { eventually, type RedisServer, startRedis } from '../../support/redis.js';
import { afterTest, forTest, type Member, open, request, takeLease, write } from './harness.js';
import { startProxy } from './proxy.js';

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

const OLD = write('old', { tags: ['tag'] });

describe.each(['an ioredis client', "the store's own connection"])(
  'when %s repeats a command',
  (kind) => {
    async function connect() {
      const proxy = await forTest(startProxy(redis.port));
      const client = kind.includes('ioredis')
        ? new Redis(proxy.url).on('error', () => undefined)
        : undefined;
      afterTest(() => client?.disconnect());
      const sender = await open(client ? { client } : { url: proxy.url });
      await sender.ready();

      /** Lets Redis run the command, and loses its reply after `meanwhile`. */
      async function repeated<T>(command: () => T, meanwhile?: () => unknown): Promise<T> {
        proxy.hold((_, direction) => direction === 'reply');
        const answer = command();
        await eventually(() => expect(proxy.heldCount()).toBeGreaterThan(0));
        await meanwhile?.();
        proxy.disconnect();
        proxy.release();
        return answer;
      }
      return {
        store: sender.store,
        cache: sender.cache,
        other: await open({ url: redis.url }),
        repeated,
      };
    }

    it.each<[string, (other: Member) => unknown, unknown]>([
      ['nothing', () => undefined, 'old'],
      ['a delete', ({ cache }) => cache.delete(1), undefined],
      ['an invalidation of its tag', ({ store }) => store.invalidateTags(['tag']), undefined],
      ['a clear', ({ store }) => store.clear(), undefined],
      ['a newer set', ({ cache }) => cache.set(1, write('newer')), 'newer'],
    ])('a set that was followed by %s changes nothing', async (_, meanwhile, value) => {
      const { cache, other, repeated } = await connect();
      await repeated(
        () => cache.set(1, OLD),
        () => meanwhile(other),
      );
      expect(await other.valueOf(1)).toBe(value);
    });

    it('an add still says that it won, and stays deleted', async () => {
      const { cache, other, repeated } = await connect();
      expect(await repeated(() => cache.add(1, OLD))).toBe(true);
      expect(
        await repeated(
          () => cache.add(2, OLD),
          () => other.cache.delete(2),
        ),
      ).toBe(true);
      expect([await other.valueOf(1), await other.valueOf(2)]).toEqual(['old', undefined]);
    });

    it('a commit stays deleted', async () => {
      const { cache, other, repeated } = await connect();
      const lease = await takeLease(cache, 1);
      await repeated(
        () => cache.commit(1, OLD, lease),
        () => other.cache.delete(1),
      );
      expect(await other.valueOf(1)).toBeUndefined();
    });

    it('a delete spares a later set', async () => {
      const { cache, other, repeated } = await connect();
      await repeated(
        () => cache.delete(1),
        () => other.cache.set(1, write('newer')),
      );
      expect(await other.valueOf(1)).toBe('newer');
    });

    it('a mark stands once, and its end still invalidates', async () => {
      const { store, other, repeated } = await connect();
      const mark = { id: 'mark', tags: ['tag'], life: 600_000 };
      await other.cache.set(1, OLD);
      await other.cache.set(2, write('old', { tags: ['tag', 'changed'] }));
      await repeated(() => store.mark!(mark));
      expect(await other.valueOf(1)).toBeUndefined();
      await repeated(() => store.unmark!(mark, ['changed']));
      expect([await other.valueOf(1), await other.valueOf(2)]).toEqual(['old', undefined]);
    });

    it('a claim is granted its own lease', async () => {
      const { cache, repeated } = await connect();
      expect((await repeated(() => cache.claim(1, request()))).lease?.granted).toBe(true);
    });
  },
);
