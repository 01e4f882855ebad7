import { describe, expect, it } from '@jest/globals';
import { useMemoryAndRedis } from '../support/each-store.js';
import { Source, until } from '../support/source.js';
import { useServers } from './harness.js';
import { probe } from './probe.js';

describe.each(useMemoryAndRedis())('a route on %s', (_name, store) => {
  const { serve } = useServers('Express', store);

  it('runs no more handlers at once than maxLoads', async () => {
    const source = new Source();
    const { get, cache } = await serve(
      probe({ maxLoads: 2 }, ({ params }) => source.load(params.id)),
    );
    const ids = ['a', 'b', 'c', 'd', 'e'];
    const answers = Promise.all(ids.map((id) => get(`/${id}`)));
    await until(() => cache.stats().misses === ids.length);
    for (let ended = 0; ended < ids.length; ended++) {
      const expected = Math.min(ended + 2, ids.length);
      await source.started(expected);
      expect(source.loads).toHaveLength(expected);
      source.loads[ended].resolve(source.loads[ended].args[0]);
    }
    expect((await answers).map(({ text }) => text)).toEqual(ids);
  });

  it('counts a response that is not stored as a bypass, and not as a miss too', async () => {
    const { get, cache } = await serve(
      probe({}, (_request, response) => void response.header('set-cookie', 'a=1')),
    );
    await get('/');
    expect(cache.stats()).toMatchObject({ misses: 0, bypasses: { response: 1 } });
  });
});
