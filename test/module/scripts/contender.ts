import 'reflect-metadata';
import { once } from 'node:events';
import { NestFactory } from '@nestjs/core';
import { CacheModule, CacheService } from '../../../lib/index.js';
import { fileStore } from '../../../lib/stores/file/index.js';
import { redisStore, type RedisStoreOptions } from '../../../lib/stores/redis/index.js';

export interface Round {
  readonly store: RedisStoreOptions | { directory: string; timeout: string };
  readonly increments: number;
  readonly codes: number;
}

export interface Outcome {
  readonly counts: number[];
  readonly taken: number[];
}

/** For each round: opens the store, says so, waits for the start, and then races the other processes. */
async function play({ store, increments, codes }: Round): Promise<Outcome> {
  const module = CacheModule.forRoot({
    store: 'directory' in store ? fileStore(store) : redisStore(store),
  });
  const app = await NestFactory.createApplicationContext(module, { logger: false });
  const cache = app.get(CacheService);
  process.send?.('ready');
  await once(process, 'message');
  const outcome: Outcome = { counts: [], taken: [] };
  for (let done = 0; done < increments; done += 2)
    outcome.counts.push(...(await Promise.all([cache.increment('n'), cache.increment('n')])));
  for (let code = 0; code < codes; code++) {
    const [value] = await Promise.all([cache.take<number>(`${code}`), cache.touch('n', '1h')]);
    if (value !== undefined) outcome.taken.push(value);
  }
  await app.close();
  return outcome;
}

for (;;) {
  const [round] = (await once(process, 'message')) as [Round];
  process.send?.(await play(round));
}
