import { describe, expect, it } from '@jest/globals';
import { Cached, dependsOn } from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';
import { useMemoryAndRedis } from '../support/each-store.js';

const { serve } = useApps();

class Prices {
  rate = 1;
  loads = 0;

  @Cached()
  async rateOf(currency: string) {
    this.loads++;
    await Promise.resolve();
    dependsOn(`rate:${currency}`);
    return this.rate;
  }

  @Cached()
  async price(currency: string) {
    return 10 * (await this.rateOf(currency));
  }
}

describe.each(useMemoryAndRedis())('dependsOn on %s', (_, newStore) => {
  it.each([true, false])('tags the entry of its load, with cascade: %s', async (cascade) => {
    const { service, cache } = await serve(Prices, { store: newStore(), cascade });
    const readAll = async () => [await service.rateOf('eur'), await service.rateOf('usd')];
    await readAll();
    service.rate = 2;
    expect(await readAll()).toEqual([1, 1]);
    await cache.invalidateTags('rate:eur');
    expect(await readAll()).toEqual([2, 1]);
    await cache.invalidateTags('rate:usd');
    expect(await readAll()).toEqual([2, 2]);
    expect(service.loads).toBe(4);
  });

  it('with cascade, tags the entries that are built on that one', async () => {
    const { service, cache } = await serve(Prices, { store: newStore(), cascade: true });
    await service.rateOf('eur');
    await service.price('eur');
    service.rate = 2;
    await cache.invalidateTags('rate:eur');
    expect(await service.price('eur')).toBe(20);
  });
});

it('dependsOn does nothing outside a load, and takes only strings', async () => {
  const { service, cache } = await serve(Prices);
  dependsOn('outside');
  await service.rateOf('eur');
  await cache.invalidateTags('outside');
  await service.rateOf('eur');
  expect(service.loads).toBe(1);
  expect(() => dependsOn(7 as never)).toThrow('dependsOn: each tag must be a string');
});
