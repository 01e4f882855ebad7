// A second process of the application. It finds `pg` by itself, and writes what its parent asks for.
import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { CacheModule } from '../../../lib/index.js';
import { postgres, prismaExtension } from '../../../lib/postgres/index.js';
import { redisStore } from '../../../lib/stores/redis/index.js';
import { ORMS } from './adapters/index.js';

export interface Request {
  readonly orm: string;
  readonly url: string;
  readonly redis: { url: string; prefix: string; timeout: number };
}

process.on('message', async ({ orm: name, url, redis }: Request) => {
  const module = CacheModule.forRoot({ follow: postgres(), store: redisStore(redis) });
  const app = await NestFactory.createApplicationContext(module, { logger: ['warn', 'error'] });
  const orm = await ORMS[name]({ url, poolSize: 2 }, prismaExtension());
  await orm.update(1, 'Updated');
  await orm.transaction(async (queries) => queries.update(2, 'Committed'));
  process.send!('written');
  await Promise.all([orm.close(), app.close()]);
});
