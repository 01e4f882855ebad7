// The script of the manual. The environment says how its job behaves, and what time it is.
import 'reflect-metadata';
import { existsSync } from 'node:fs';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Cached, CacheModule, CacheService } from '../../../../lib/index.js';
import { fileStore } from '../../../../lib/stores/file/index.js';

const { JOB, GATE = '', CLOCK_AHEAD = '0' } = process.env;
const realNow = Date.now;
Date.now = () => realNow() + Number(CLOCK_AHEAD);
// No permission stops root.
if (JOB === 'unprivileged' && process.getuid?.() === 0) process.setuid?.('nobody');

@Injectable()
class Reports {
  @Cached({ ttl: '1h', store: 'disk', maxWait: Infinity })
  async send(): Promise<void> {
    console.log('working');
    await Promise.resolve();
    if (JOB === 'fail') throw new Error('the mail server is down');
    const cell = new Int32Array(new SharedArrayBuffer(4));
    while (JOB === 'block' && !existsSync(GATE)) Atomics.wait(cell, 0, 0, 10);
  }
}

@Module({
  imports: [CacheModule.forRoot({ stores: { disk: fileStore({ directory: process.argv[2] }) } })],
  providers: [Reports],
})
class JobModule {}

const logger = { log() {}, error: console.error, warn: (text: string) => console.log(`! ${text}`) };
const app = await NestFactory.createApplicationContext(JobModule, { logger });
try {
  const reports = app.get(Reports);
  const slow = setTimeout(() => console.log('waiting'), 300).unref();
  await reports.send();
  clearTimeout(slow);
  const last = await app.get(CacheService).of(reports, 'send').inspect();
  console.log(last ? `succeeded ${Math.floor(last.age / 60_000)} minutes ago` : 'no record');
} catch (error) {
  console.log(`failed: ${(error as Error).message}`);
} finally {
  await app.close();
}
