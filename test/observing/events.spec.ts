import { describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { filter, firstValueFrom, lastValueFrom, map, toArray } from 'rxjs';
import { Cached } from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';

const failure = new Error('Wrong PIN.');

@Injectable()
class Cards {
  @Cached({ max: 1, when: (pin: number) => pin !== 0 })
  async check(pin: number): Promise<number> {
    if (pin < 0) throw failure;
    return pin;
  }
}

const { serve, logs } = useApps();

describe('events', () => {
  it('tell what happens in order, and complete when the application closes', async () => {
    const { app, service, cache } = await serve(Cards, { readableKeys: true });
    const events = lastValueFrom(cache.events.pipe(toArray()));
    for (const pin of [1, 1, 2, 0, -1]) await service.check(pin).catch(() => {});
    await cache.of(service, 'check').invalidate(2);
    await cache.invalidateTags('cards');
    await app.close();

    const name = { cache: 'Cards.check' };
    const duration = expect.any(Number);
    expect(await events).toEqual([
      { type: 'miss', ...name, key: '=1' },
      { type: 'load', ...name, key: '=1', duration },
      { type: 'hit', ...name, key: '=1' },
      { type: 'miss', ...name, key: '=2' },
      { type: 'load', ...name, key: '=2', duration },
      { type: 'evict', ...name, count: 1 },
      { type: 'bypass', ...name, reason: 'when' },
      { type: 'miss', ...name, key: '=-1' },
      { type: 'load-error', ...name, key: '=-1', duration, error: failure, background: false },
      { type: 'invalidate', ...name, key: '=2' },
      { type: 'invalidate', tags: ['cards'] },
    ]);
  });

  it('name a key by its digest, even a number', async () => {
    const { service, cache } = await serve(Cards);
    const miss = firstValueFrom(cache.events.pipe(filter((event) => event.type === 'miss')));
    await service.check(4711);
    expect(await miss).toMatchObject({ key: expect.stringMatching(/^#[\w-]{22}$/) });
  });

  it('never let a subscriber break a call or another subscriber, and log it once', async () => {
    const { service, cache } = await serve(Cards);
    const fail = (): never => {
      throw new Error('A fault in a subscriber.');
    };
    const seen: string[] = [];
    cache.events.subscribe(fail);
    cache.events.subscribe(async () => fail());
    cache.events.pipe(map(fail)).subscribe();
    cache.events.pipe(map(({ type }) => type)).subscribe(fail);
    cache.events.subscribe(({ type }) => seen.push(type));

    expect([await service.check(1), await service.check(1)]).toEqual([1, 1]);
    expect(seen).toEqual(['miss', 'load', 'hit']);
    expect(logs.warn).toEqual([
      "A subscriber to the cache's events threw: A fault in a subscriber.",
    ]);
  });

  it('stop with the subscription', async () => {
    const { service, cache } = await serve(Cards);
    const seen: string[] = [];
    const subscription = cache.events.subscribe(({ type }) => seen.push(type));
    await service.check(1);
    subscription.unsubscribe();
    await service.check(1);
    expect(seen).toEqual(['miss', 'load']);
  });

  it('complete at once for a subscriber that comes after the close', async () => {
    const { app, cache } = await serve(Cards);
    await app.close();
    let isComplete = false;
    cache.events.subscribe({ complete: () => (isComplete = true) });
    expect(isComplete).toBe(true);
  });
});
