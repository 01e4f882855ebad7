import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { after, beforeEach, it } from 'node:test';
import { HttpService } from '@nestjs/axios';
import { NotFoundException } from '@nestjs/common';
import { firstValueFrom, lastValueFrom } from 'rxjs';
import { RatesService } from '../../.cache/recipes/http-service/rates.service.js';
import { onEachStore } from './support/apps.js';

const remote = { requests: 0, status: 200 };
const server = createServer((request, response) => {
  remote.requests++;
  response.writeHead(remote.status, { 'content-type': 'application/json' });
  response.end(JSON.stringify({ USD: request.url?.endsWith('EUR') ? 1.1 : 1.3 }));
}).listen(0, '127.0.0.1');
await once(server, 'listening');
process.env.RATES_URL = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
// Axios would send these requests to a proxy that the environment names.
process.env.no_proxy = '127.0.0.1';
beforeEach(() => void Object.assign(remote, { requests: 0, status: 200 }));
after(() => void server.close());

await onEachStore((start, store) => {
  async function startApp() {
    const running = await start(import('../../.cache/recipes/http-service/app.module.js'));
    const service = running.app.get(RatesService);
    return {
      ...running,
      service,
      rates: (currency: string) => lastValueFrom(service.rates(currency)),
    };
  }

  it('sends one request for each currency', async () => {
    const { rates } = await startApp();
    const read = () => Promise.all(['EUR', 'GBP', 'EUR'].map(rates));
    const expected = [{ USD: 1.1 }, { USD: 1.3 }, { USD: 1.1 }];
    assert.deepEqual([await read(), await read(), remote.requests], [expected, expected, 2]);
  });

  it('keeps the answer that firstValueFrom takes', async () => {
    const { service } = await startApp();
    await firstValueFrom(service.rates('EUR'));
    assert.deepEqual(
      [await firstValueFrom(service.rates('EUR')), remote.requests],
      [{ USD: 1.1 }, 1],
    );
  });

  it('keeps a 404 as an exception, and no other failure', async () => {
    const { rates } = await startApp();
    remote.status = 404;
    await assert.rejects(rates('XXX'), NotFoundException);
    await assert.rejects(rates('XXX'), NotFoundException);
    assert.equal(remote.requests, 1);
    remote.status = 503;
    await assert.rejects(rates('EUR'), { status: 503 });
    remote.status = 200;
    assert.deepEqual(await rates('EUR'), { USD: 1.1 });
  });

  it('warns once about a whole response, which Redis does not store', async () => {
    const { app, cache, warnings } = await startApp();
    const load = () => firstValueFrom(app.get(HttpService).get('/rates'));
    await cache.getOrLoad('response', load);
    assert.deepEqual((await cache.getOrLoad('response', load)).data, { USD: 1.3 });
    assert.equal(remote.requests, store === 'memory' ? 1 : 2);
    assert.deepEqual(
      warnings.splice(0).map((warning) => warning.includes('plain data')),
      [true],
    );
  });

  // Redis keeps its own time.
  if (store === 'memory') {
    it('gives the last answer for an hour while the service fails', async (test) => {
      const { rates, warnings } = await startApp();
      let ahead = 0;
      const [date, now] = [Date.now, performance.now.bind(performance)];
      test.mock.method(Date, 'now', () => date() + ahead);
      test.mock.method(performance, 'now', () => now() + ahead);
      await rates('EUR');
      remote.status = 503;
      ahead = 6 * 60_000;
      assert.deepEqual([await rates('EUR'), remote.requests], [{ USD: 1.1 }, 2]);
      assert.match(warnings.splice(0).join(), /503/);
      ahead = 66 * 60_000;
      await assert.rejects(rates('EUR'), { status: 503 });
    });
  }
});
