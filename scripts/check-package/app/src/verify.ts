import { strict as assert } from 'node:assert';
import type { INestApplication } from '@nestjs/common';
import { CacheService } from 'nestjs-cached';
import { Account, ReportsService } from './app.module.js';

/** Starts the app, throws unless its methods and its route are cached, and closes it. */
export async function verify(app: INestApplication): Promise<void> {
  await app.listen(0, '127.0.0.1');
  try {
    await verifyMethods(app.get(ReportsService), app.get(CacheService));
    await verifyRoute(`${await app.getUrl()}/reports/sales`);
    await verifyInspector(`${await app.getUrl()}/_cache`);
  } finally {
    await app.close();
  }
}

async function verifyMethods(reports: ReportsService, cache: CacheService): Promise<void> {
  for (const method of ['inMemory', 'onDisk'] as const) {
    const miss = await reports[method](2000);
    const hit = await reports[method](2000);
    assert.equal(hit.run, miss.run, `${method} was not cached`);
    assert.equal(hit.from.getFullYear(), 2000);

    await cache.of(reports, method).invalidate(2000);
    const reloaded = await reports[method](2000);
    assert.equal(reloaded.run, miss.run + 1, `${method} was not invalidated`);
  }
  assert.equal(reports.ownerOf(new Account('ada')), 'ada');
  assert.equal(reports.ownerOf(new Account('grace')), 'grace');
}

async function verifyRoute(url: string): Promise<void> {
  const miss = await fetch(url);
  const hit = await fetch(url);
  assert.equal(miss.headers.get('x-cache'), 'MISS');
  assert.equal(hit.headers.get('x-cache'), 'HIT');
  assert.equal(hit.headers.get('content-language'), 'en');
  assert.equal(hit.headers.get('content-type'), miss.headers.get('content-type'));
  const body = await miss.text();
  assert.equal(await hit.text(), body);

  assert.equal((await fetch(url, { method: 'PUT' })).status, 200);
  const reloaded = await fetch(url);
  assert.equal(reloaded.headers.get('x-cache'), 'MISS');
  assert.notEqual(await reloaded.text(), body);
}

async function verifyInspector(url: string): Promise<void> {
  const headers = { authorization: `Basic ${btoa('admin:sesame')}`, 'x-cache-inspector': '{}' };
  const read = async (path: string) => (await fetch(url + path, { headers })).text();
  assert.equal((await fetch(url)).status, 401);
  assert.match(await read(''), /<title>Cache inspector/);
  assert.match(await read('/overview'), /ReportsService\.onDisk/);
}
