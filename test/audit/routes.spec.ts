import { describe, expect, it } from '@jest/globals';
import { Controller, Get, NotFoundException, Put, Res } from '@nestjs/common';
import { Cached, CacheInterceptor } from '../../lib/index.js';
import { cachesSettled } from '../../lib/testing/index.js';
import { gate, interceptor, PLATFORMS, type Response, until, useServers } from '../http/harness.js';
import { useMemoryAndRedis } from '../support/each-store.js';

describe.each(useMemoryAndRedis())('the audit of routes on %s', (_name, store) => {
  describe.each(PLATFORMS)('with %s', (platform) => {
    const { serve, logs } = useServers(platform, store);

    it('finds a wrong body, header or status, and does not blame a clock', async () => {
      let bio = 'old';
      @Controller()
      class Routes {
        @Get('body') async body() {
          return { at: Date.now(), author: await this.author() };
        }
        @Get('header') header(@Res({ passthrough: true }) response: Response) {
          response.header('x-bio', bio);
          return 'text';
        }
        @Get('deleted') deleted() {
          if (bio === 'new') throw new NotFoundException();
          return { bio };
        }
        @Get('clock') clock(@Res({ passthrough: true }) response: Response) {
          response.header('x-at', String(Date.now())).header('x-fixed', '1').status(203);
          return { at: new Date(), fixed: 1 };
        }
        @Get('down') down() {
          if (bio === 'new') throw new Error('The database is down');
          return { bio };
        }
        @Cached() async author() {
          return { bio };
        }
      }
      const options = { audit: true, ttl: '1h' };
      const servers = [
        await serve(Routes, { options }),
        await serve(Routes, {
          options,
          interceptors: [interceptor((one) => one), CacheInterceptor],
        }),
      ];
      const paths = ['/body', '/header', '/deleted', '/clock', '/down'];
      const getAll = () =>
        Promise.all(servers.flatMap(({ get }) => paths.map((path) => get(path))));
      await getAll();
      bio = 'new';
      expect((await getAll()).map(({ cache }) => cache)).toEqual(Array(10).fill('HIT'));
      await cachesSettled();

      const found = logs.warn.map((line) =>
        /^GET Routes\.(\w+).* result (.*), and was/.exec(line)?.slice(1),
      );
      expect(found.sort()).toEqual(
        [
          ['body', 'at "body.author.bio"'],
          ['deleted', 'as a whole'],
          ['header', 'at "headers"'],
        ].flatMap((one) => [one, one]),
      );
      for (const { get, cache } of servers) {
        expect(cache.stats()).toMatchObject({ mismatches: 3, loads: 6, bypasses: {} });
        expect((await get('/deleted')).status).toBe(404);
        expect((await get('/clock')).cache).toBe('HIT');
      }
    });
  });

  const { serve } = useServers('Express', store);

  it('waits for a slow write to invalidate its path', async () => {
    let version = 1;
    const done = gate();
    @Controller()
    class Page {
      @Get() read() {
        return { version };
      }
      @Put() async write() {
        version++;
        await done.passed;
      }
    }
    const { get, call, cache } = await serve(Page, { options: { audit: true } });
    await get();
    const writing = call('PUT', '/');
    await until(() => version === 2);
    expect((await get()).cache).toBe('HIT');
    // Longer than the audit's own pause.
    setTimeout(done.open, 1400);
    await Promise.all([writing, cachesSettled()]);
    expect(cache.stats().mismatches).toBe(0);
  });
});
