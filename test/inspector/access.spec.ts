import { createHash } from 'node:crypto';
import { describe, expect, it } from '@jest/globals';
import {
  type CanActivate,
  type ExecutionContext,
  Injectable,
  Module,
  SetMetadata,
  ValidationPipe,
  VersioningType,
} from '@nestjs/common';
import { APP_GUARD, APP_INTERCEPTOR, Reflector } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { NodeAdapter } from '@nestjs/platform-node';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { map } from 'rxjs';
import { CacheInterceptor } from '../../lib/index.js';
import { basicAuthGuard, CacheInspectorModule } from '../../lib/inspector/index.js';
import { PARAMETERS_HEADER } from '../../lib/inspector/protocol.js';
import { useInspectedApps } from '../support/inspected-app.js';

const inspected = useInspectedApps();
const API = ['overview', 'entries', 'value', 'invalidated', 'invalidate'];

@Injectable()
class Sessions {
  roleOf(cookie?: string): string | undefined {
    return cookie?.replace('role=', '');
  }
}

@Module({ providers: [Sessions], exports: [Sessions] })
class AuthModule {}

/** Like many, it reads the handler's metadata only, and lets everybody in where there is none. */
@Injectable()
class RolesGuard implements CanActivate {
  constructor(
    private readonly reflector: Reflector,
    private readonly sessions: Sessions,
  ) {}

  canActivate(context: ExecutionContext): boolean {
    const role = this.reflector.get<string | undefined>('role', context.getHandler());
    const { headers } = context.switchToHttp().getRequest<{ headers: { cookie?: string } }>();
    return role === undefined || role === this.sessions.roleOf(headers.cookie);
  }
}

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
  ['Node', NodeAdapter],
])('the inspector on %s', (_, Adapter) => {
  it('serves one document, under a policy that allows only its own script and style', async () => {
    const { send } = await inspected({ adapter: new Adapter() });
    const { status, headers, text } = await send('/_cache');
    const hashOf = (tag: string) => {
      const source = new RegExp(`<${tag}>(.*)</${tag}>`, 's').exec(text)![1];
      return `${tag}-src 'sha256-${createHash('sha256').update(source).digest('base64')}'`;
    };

    expect(status).toBe(200);
    expect(headers).toMatchObject({
      'content-type': 'text/html; charset=utf-8',
      'cache-control': 'no-store',
    });
    expect(String(headers['content-security-policy']).split('; ')).toEqual(
      expect.arrayContaining([
        "default-src 'none'",
        "frame-ancestors 'none'",
        hashOf('script'),
        hashOf('style'),
      ]),
    );
  });

  it('works under a prefix, versions, pipes and interceptors, and is never cached', async () => {
    const { send, cache } = await inspected({
      adapter: new Adapter(),
      inspector: { unguarded: true, path: '/admin/cache' },
      providers: [{ provide: APP_INTERCEPTOR, useClass: CacheInterceptor }],
      prepare: (app) =>
        app
          .setGlobalPrefix('api')
          .enableVersioning({ type: VersioningType.URI, defaultVersion: '1' })
          .useGlobalPipes(new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true }))
          .useGlobalInterceptors({
            intercept: (_, next) => next.handle().pipe(map((data) => ({ data }))),
          }),
    });
    const overview = () => send('/api/admin/cache/overview', { [PARAMETERS_HEADER]: '{}' });
    await overview();
    await cache.get('key');
    const { text, headers } = await overview();

    expect(JSON.parse(text)).toMatchObject({ total: { misses: 1 }, caches: [{ name: 'entries' }] });
    expect(headers['cache-control']).toBe('no-store');
    expect(headers).not.toHaveProperty('x-cache');
    expect((await send('/api/admin/cache')).text).toMatch(/^<!doctype html>/);
    expect(
      (await send('/api/admin/cache/invalidate', { [PARAMETERS_HEADER]: '{"tag":"a"}' })).status,
    ).toBe(200);
  });

  it('has the browser ask for the password of basicAuthGuard', async () => {
    const guard = basicAuthGuard({ password: 'sésame:1' });
    const { send } = await inspected({ adapter: new Adapter(), inspector: { guard } });
    const as = (user: string) =>
      send('/_cache', { authorization: `Basic ${Buffer.from(user).toString('base64')}` });

    expect(await send('/_cache')).toMatchObject({
      status: 401,
      headers: { 'www-authenticate': expect.stringMatching(/^Basic realm=/) },
    });
    expect((await as('admin:sésame')).status).toBe(401);
    expect((await as('root:sésame:1')).status).toBe(401);
    expect((await as('admin:sésame:1')).status).toBe(200);
  });
});

describe('guards', () => {
  it('get their dependencies and their metadata, and stand before every route', async () => {
    const { send, ask } = await inspected({
      inspector: {
        guard: RolesGuard,
        imports: [AuthModule],
        decorators: [SetMetadata('role', 'admin')],
      },
    });
    const guest = { cookie: 'role=guest' };
    expect((await send('/_cache', guest)).status).toBe(403);
    for (const route of API) expect((await ask(route, { tag: 'a' }, guest)).status).toBe(403);
    expect((await ask('overview', {}, { cookie: 'role=admin' })).status).toBe(200);
  });

  it("include the application's global ones", async () => {
    const { send } = await inspected({
      providers: [{ provide: APP_GUARD, useValue: { canActivate: () => false } }],
    });
    expect((await send('/_cache')).status).toBe(403);
  });

  it.each([
    [undefined, 'needs a "guard"'],
    [{ guard: undefined, unguarded: false }, 'needs a "guard"'],
    [{ guard: [] }, 'needs a "guard"'],
    [{ guard: RolesGuard, unguarded: true }, 'has both'],
    [{ guard: () => true }, '"guard" must be a class or an object with a canActivate method'],
    [{ guard: [RolesGuard, undefined] }, '"guard" must be'],
    [{ unguarded: 'no' }, '"unguarded" must be true or false'],
    [{ unguarded: true, hosts: ['https://a.test'] }, '"hosts" must be host names'],
    [{ unguarded: true, path: ':id' }, '"path" must be a path without parameters'],
    [{ unguarded: true, showKey: true }, '"showKey" is not an option'],
  ])('are required, and options are checked: %j', (options, message) => {
    expect(() => CacheInspectorModule.forRoot(options as never)).toThrow(message);
  });

  it.each([undefined, ''])('cannot be made from the password %j', (password) => {
    expect(() => basicAuthGuard({ password })).toThrow(
      '"password" must be a string that is not empty',
    );
  });
});

describe('requests from elsewhere', () => {
  it('are refused by their host name when there is no guard', async () => {
    const { send, ask } = await inspected({
      inspector: { unguarded: true, hosts: ['API.internal'] },
    });
    for (const host of [
      'localhost:1',
      'shop.localhost',
      '127.0.0.1',
      '[::1]:80',
      'api.internal:8',
    ]) {
      expect([host, (await send('/_cache', { host })).status]).toEqual([host, 200]);
    }
    for (const host of [
      'other.test',
      'localhost.other.test',
      '127.0.0.1.other.test',
      'notlocalhost',
    ]) {
      expect([host, (await ask('overview', {}, { host })).status]).toEqual([host, 403]);
    }
  });

  it('may use any host name under a guard', async () => {
    const { send } = await inspected({ inspector: { guard: { canActivate: () => true } } });
    expect((await send('/_cache', { host: 'shop.test' })).status).toBe(200);
  });

  it('neither read nor act, although the application allows CORS from anywhere', async () => {
    const { ask, send, cache, url } = await inspected({
      inspector: { unguarded: true, hosts: ['proxy.test'] },
      prepare: (app) => app.enableCors({ origin: true, credentials: true }),
    });
    await cache.set('key', 1, { tags: ['a'] });
    const foreign: Record<string, string>[] = [
      { 'sec-fetch-site': 'cross-site' },
      { 'sec-fetch-site': 'same-site' },
      { origin: 'http://other.test' },
      { origin: 'http://127.0.0.1:1' },
      { origin: 'http://proxy.test:1', host: 'proxy.test' },
      { origin: 'null' },
    ];
    for (const route of API) {
      expect((await send(`/_cache/${route}`)).status).toBe(403);
      for (const headers of foreign)
        expect((await ask(route, { tag: 'a' }, headers)).status).toBe(403);
    }
    expect(await cache.get('key')).toBe(1);

    for (const origin of [url, 'https://proxy.test']) {
      expect((await ask('invalidate', { tag: 'a' }, { origin })).status).toBe(200);
    }
  });
});

it('stays out of the OpenAPI document', async () => {
  const { app } = await inspected();
  expect(SwaggerModule.createDocument(app, new DocumentBuilder().build()).paths).toEqual({});
});
