import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { createClient } from 'redis';
import { type Message, noCounts, randomFrom, type WorkerSettings } from './protocol.js';

const ROWS = 64;
const READERS = 3;
const WRITERS = 2;
const READS_PER_CHECK = 64;

const { cacheUrl, truthUrl, local, release, seed } = JSON.parse(process.argv[2]) as WorkerSettings;
const { Cached, CacheModule, CacheService, CacheUnavailableError } = release
  ? ((await import(release.main)) as typeof import('../../lib/index.js'))
  : await import('../../lib/index.js');
const { redisStore } = release
  ? ((await import(release.redis)) as typeof import('../../lib/stores/redis/index.js'))
  : await import('../../lib/stores/redis/index.js');
const random = randomFrom(seed);
const tell = (message: Message) => process.send?.(message);
const truth = await createClient({ url: truthUrl, commandOptions: { timeout: 0 } }).connect();
let counts = noCounts();

@Injectable()
class Rows {
  @Cached({ ttl: '1h', tags: (id: number) => [`row:${id}`] })
  async find(id: number): Promise<number> {
    counts.loads++;
    const version = Number(await truth.hGet('versions', String(id)));
    // A slow load, for an invalidation to overtake.
    if (random(4) === 0) await sleep(random(10));
    return version;
  }

  /** Follows `find` through `cascade` alone. */
  @Cached({ ttl: '1h', max: ROWS - 4 })
  async summary(id: number): Promise<number> {
    return this.find(id);
  }
}

const store = redisStore({ url: cacheUrl, prefix: 'soak', local });

@Module({ imports: [CacheModule.forRoot({ store, cascade: true })], providers: [Rows] })
class App {}

const app = await NestFactory.createApplicationContext(App, { logger: false });
const rows = app.get(Rows);
const cache = app.get(CacheService);

async function read(): Promise<void> {
  const scores = await truth.zRangeWithScores('acknowledged', 0, -1);
  const acknowledged = new Map(scores.map(({ value, score }) => [Number(value), score]));
  const check = async () => {
    const id = random(ROWS);
    const method = random(3) === 0 ? 'summary' : 'find';
    const version = await rows[method](id);
    const least = acknowledged.get(id) ?? 0;
    counts.reads++;
    if (!(version >= least)) tell({ staleRead: `${method}(${id}) gave ${version} after ${least}` });
  };
  await Promise.all(Array.from({ length: READS_PER_CHECK }, check));
}

async function write(): Promise<void> {
  await sleep(random(20));
  const id = random(ROWS);
  const version = await truth.hIncrBy('versions', String(id), 1);
  try {
    await invalidate(id);
  } catch (error) {
    if (!(error instanceof CacheUnavailableError)) throw error;
    counts.unacknowledged++;
    return;
  }
  counts.invalidations++;
  await truth.zAdd('acknowledged', { value: String(id), score: version }, { comparison: 'GT' });
}

function invalidate(id: number) {
  const choice = random(200);
  if (choice === 0) return cache.clear();
  if (choice === 1) return cache.of(rows, 'find').clear();
  return choice % 2 ? cache.of(rows, 'find').invalidate(id) : cache.invalidateTags(`row:${id}`);
}

async function repeat(step: () => Promise<void>): Promise<void> {
  for (;;) await step().catch((error: unknown) => tell({ failedCall: String(error) }));
}

for (let i = 0; i < READERS; i++) void repeat(read);
for (let i = 0; i < WRITERS; i++) void repeat(write);

process.on('disconnect', () => process.exit());
process.on('message', () => {
  globalThis.gc?.();
  tell({ heapBytes: process.memoryUsage().heapUsed });
});
setInterval(() => {
  tell({ counts });
  counts = noCounts();
}, 50);
