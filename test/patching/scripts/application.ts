import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { CacheModule, CacheService } from '../../../lib/index.js';
import { postgres } from '../../../lib/postgres/index.js';

/** An application with `follow` and no provider of its own. */
export async function startApplication() {
  const warnings: string[] = [];
  const app = await NestFactory.createApplicationContext(
    { module: class App {}, imports: [CacheModule.forRoot({ follow: postgres(), ttl: '1h' })] },
    { logger: { log() {}, warn: (text) => warnings.push(text), error: console.error } },
  );
  return { app, cache: app.get(CacheService), warnings };
}
