import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { createRequire } from 'node:module';
import { describe, expect, it, jest } from '@jest/globals';
import {
  Controller,
  createParamDecorator,
  type ExecutionContext,
  Get,
  Headers,
  HostParam,
  HttpException,
  type INestApplication,
  Inject,
  Ip,
  Req,
} from '@nestjs/common';
import type * as NestI18n from 'nestjs-i18n';
import { SplittingHeaders } from '../../lib/http/routes/splitting-headers.js';
import { CacheResponse, type CacheResponseOptions } from '../../lib/index.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { type Answer, gate, NEST_MAJOR, PLATFORMS, until, useServers } from './harness.js';
import { probe } from './probe.js';

type Sent = Record<string, string>;
type Request = IncomingMessage & {
  ip: string;
  protocol: string;
  account?: unknown;
  user?: unknown;
};

// nestjs-i18n requires Nest, an ES module, which Jest cannot do before Node 24.9.
for (const name of ['@nestjs/common', '@nestjs/core']) {
  const loaded = await import(name);
  jest.doMock(name, () => loaded);
}
const { AcceptLanguageResolver, I18nLoader, I18nModule, I18nService } = createRequire(
  import.meta.url,
)('nestjs-i18n') as typeof NestI18n;

const stores = useMemoryAndRedis();

const from = (read: (request: Request) => unknown) =>
  createParamDecorator((_: unknown, context: ExecutionContext) => read(context.getArgByIndex(0)))();

const guard = (work: (request: Request) => unknown) => (app: INestApplication) =>
  app.useGlobalGuards({ canActivate: (context) => (work(context.getArgByIndex(0)), true) });

/** Stands in for a proxy that the adapter trusts, which each adapter is told of in its own way. */
const behindProxy = guard((request) =>
  Object.defineProperty(request, 'ip', { value: request.headers['x-real-ip'], configurable: true }),
);

/** A route for each way in which a handler can come by something of the request. */
function readers(options?: CacheResponseOptions) {
  @Controller()
  @CacheResponse(options)
  class Readers {
    @Get('tenant') tenant(@Headers('X-Tenant-Id') value?: string) {
      return { value };
    }
    @Get('named') named(@Headers('user-agent') value?: string) {
      return { value };
    }
    @Get('picked') picked(@Headers() headers: IncomingHttpHeaders) {
      return { value: headers['user-agent'] };
    }
    @Get('cloned') cloned(@Headers() headers: IncomingHttpHeaders) {
      return { value: structuredClone(headers)['user-agent'] };
    }
    @Get('request') async request(@Req() request: Request) {
      await Promise.resolve();
      return { value: request.headers.referer };
    }
    @Get('deleted') deleted(@Req() { headers }: Request) {
      const value = headers.referer;
      delete headers.referer;
      return { value };
    }
    @Get('decorated') decorated(@from(({ headers }) => headers['user-agent']) value?: string) {
      return { value };
    }
    @Get('ip') ip(@Ip() value?: string) {
      return { value };
    }
    @Get('decorated-ip') decoratedIp(@from(({ ip }) => ip) value?: string) {
      return { value };
    }
  }
  return Readers;
}

const READ = {
  '/tenant': 'X-Tenant-Id',
  '/named': 'User-Agent',
  '/picked': 'User-Agent',
  '/cloned': 'User-Agent',
  '/request': 'Referer',
  '/deleted': 'Referer',
  '/decorated': 'User-Agent',
  '/ip': 'X-Real-IP',
  '/decorated-ip': 'X-Real-IP',
};

/** What browsers, proxies and tracers add. Each value here gets a suffix of its own. */
const ADDED: Sent = {
  ...Object.fromEntries(
    [
      'User-Agent Accept-Encoding Referer Cache-Control Pragma If-None-Match Priority TE DNT',
      'Upgrade-Insecure-Requests Sec-CH-UA Sec-CH-UA-Platform Sec-Fetch-Mode Sec-Fetch-Site Sec-GPC',
      'X-Forwarded-For X-Real-IP X-Request-Id Via CF-Ray CF-Connecting-IP CDN-Loop X-Amz-Cf-Id',
      'X-Amzn-Trace-Id X-Envoy-External-Address X-Envoy-Attempt-Count X-Cloud-Trace-Context',
      'X-Azure-Ref X-ARR-LOG-ID X-Vercel-Id X-Request-Start Connect-Time Total-Route-Time',
      'X-Datadog-Trace-Id X-Datadog-Parent-Id Sentry-Trace B3 X-B3-SpanId Traceparent Tracestate',
    ].flatMap((names) => names.split(' ').map((name) => [name, 'v'])),
  ),
  Forwarded: 'for=192.0.2.',
  Baggage: 'sentry-release=1,sentry-trace_id=',
};

/** Headers that may decide a response, though they look like those above. */
const SIGNIFICANT: Sent[] = [
  ...['Accept', 'Accept-Language', 'Origin', 'Range', 'CF-IPCountry', 'X-Merge-Request-Id']
    .concat('X-Forwarded-Host', 'X-Forwarded-Proto', 'X-Forwarded-User', 'X-Forwarded-Client-Cert')
    .map((name) => ({ [name]: 'a' })),
  { Forwarded: 'for=192.0.2.1;host=a.test' },
  { Baggage: 'sentry-trace_id=1,tenant=a' },
];

async function inTurn(
  get: (path: string, headers: Sent) => Promise<Answer>,
  list: Sent[],
  path = '/',
) {
  const answers = [];
  for (const headers of list) answers.push(await get(path, headers));
  return answers.map(({ cache, text }) => `${cache} ${text}`);
}

const each = (name: string, values: string): Sent[] => [...values].map((one) => ({ [name]: one }));

describe.each(PLATFORMS)('on %s', (platform) => {
  describe.each(stores)('with %s', (_name, store) => {
    const { serve, logs } = useServers(platform, store);
    const counting = (options?: CacheResponseOptions) => probe(options, (_q, _s, run) => run);

    it('keeps apart the clients that a guard knows by an unknown header, and invalidates all', async () => {
      const route = probe(undefined, (request) => (request as unknown as Request).account);
      const { get, call, cache } = await serve(route, {
        prepare: guard((request) => (request.account = request.headers['x-auth-token'])),
      });
      const clients = [...each('X-Auth-Token', 'aba'), {}];
      for (const invalidate of [
        () => {},
        () => call('PUT', '/'),
        () => cache.invalidatePath('/'),
      ]) {
        await invalidate();
        expect(await inTurn(get, clients)).toEqual(['MISS a', 'MISS b', 'HIT a', 'MISS ']);
      }
      expect(logs.warn).toEqual([]);
    });

    it.each([{}, { sameForAllUsers: true }])(
      'gives each client what the parameters read of its own request, under %j',
      async (options) => {
        const { get } = await serve(readers(options), { prepare: behindProxy });
        const [none, a, b] = ['{}', '{"value":"a"}', '{"value":"b"}'];
        for (const [path, name] of Object.entries(READ)) {
          const clients = [{}, ...each(name, 'ab')];
          const misses = await inTurn(get, clients, path);
          expect([path, misses]).toEqual([path, [none, a, b].map((one) => `MISS ${one}`)]);
          const hits = await inTurn(get, clients, path);
          expect([path, hits]).toEqual([path, [none, a, b].map((one) => `HIT ${one}`)]);
          await get(`${path}?other`, { [name]: 'a' });
          expect([path, (await get(`${path}?other`)).text]).toEqual([path, none]);
        }
      },
    );

    it('hits whatever browsers, proxies and tracers add, and in any order or case', async () => {
      const route = probe(undefined, (request) => (request as unknown as Request).protocol);
      const { get } = await serve(route);
      const added = (suffix: number) =>
        Object.fromEntries(Object.entries(ADDED).map(([name, value]) => [name, value + suffix]));
      const outcomes = await inTurn(get, [
        { 'X-A': '1', 'X-B': '2', ...added(1) },
        { ...added(2), 'x-b': '2', 'x-a': '1' },
        { 'X-B': '2', Accept: '*/*', 'X-A': '1' },
      ]);
      expect(outcomes).toEqual(['MISS http', 'HIT http', 'HIT http']);
      await get();
      expect(await inTurn(get, SIGNIFICANT)).toEqual(
        SIGNIFICANT.map(() => expect.stringMatching(/^MISS/)),
      );
    });

    it('answers in the language that nestjs-i18n resolves', async () => {
      class Loader extends I18nLoader {
        languages = async () => ['en', 'fr'];
        load = async () => ({ en: { hello: 'Hello' }, fr: { hello: 'Salut' } });
      }
      @Controller()
      class Greetings {
        constructor(@Inject(I18nService) private readonly i18n: NestI18n.I18nService) {}
        @Get() hello() {
          return this.i18n.t('hello');
        }
        @Get('common') @CacheResponse({ sameForAllUsers: true }) common() {
          return this.i18n.t('hello');
        }
      }
      // Its middleware needs the `app.locals` that platform-node lacks, and on Fastify a path syntax
      // that came with Nest 11. There its interceptor resolves the language.
      const disableMiddleware = platform === 'Node' || (platform === 'Fastify' && NEST_MAJOR < 11);
      const i18n = { fallbackLanguage: 'en', loader: Loader, loaderOptions: {}, disableMiddleware };
      const { get } = await serve(Greetings, {
        imports: [I18nModule.forRoot({ ...i18n, resolvers: [AcceptLanguageResolver] })],
      });
      const clients = ['en', 'fr', 'fr'].map((language) => ({ 'Accept-Language': language }));
      for (const path of ['/', '/common']) {
        expect(await inTurn(get, clients, path)).toEqual(['MISS Hello', 'MISS Salut', 'HIT Salut']);
      }
    });

    it.each(['i18nLang', 'language', 'locale'])(
      'keeps apart the languages that middleware puts in request.%s',
      async (name) => {
        const { get } = await serve(counting({ sameForAllUsers: true }), {
          prepare: (app) =>
            app.use((request: IncomingMessage, _: unknown, next: () => void) => {
              Object.assign(request, { [name]: request.headers['x-lang'] });
              next();
            }),
        });
        expect(await inTurn(get, each('X-Lang', 'aba'))).toEqual(['MISS 1', 'MISS 2', 'HIT 1']);
      },
    );

    it('puts a header that has left credentialHeaders in the key', async () => {
      const http = { credentialHeaders: ['X-Auth-Token'] };
      const { get } = await serve(counting(), { options: { http } });
      expect(await inTurn(get, [...each('Authorization', 'aba'), ...each('Cookie', 'ab')])).toEqual(
        ['MISS 1', 'MISS 2', 'HIT 1', 'MISS 3', 'MISS 4'],
      );
    });

    it('names a header that keeps splitting the entries, and ignoreHeaders mends it', async () => {
      const clients = Array.from({ length: 25 }, (_, id) => ({
        'X-Build': `secret-${id}`,
        'Accept-Language': id % 2 ? 'en' : 'fr',
      }));
      await inTurn((await serve(counting())).get, clients);
      const route = counting();
      const { get } = await serve(route, { options: { http: { ignoreHeaders: ['X-Build'] } } });
      await inTurn(get, clients);
      expect(route.runs).toBe(2);
      expect(logs.warn).toEqual([
        expect.stringMatching(/Probe.answer.*"x-build".*http.ignoreHeaders/),
      ]);
      expect(logs.warn[0]).not.toContain('secret');
    });

    it('leaves unknown headers out where perUser gives an id, and only there', async () => {
      const { get } = await serve(counting({ perUser: ({ query }) => query.user }));
      expect(await inTurn(get, each('X-Token', 'ab'), '/?user=ada')).toEqual(['MISS 1', 'HIT 1']);
      expect(await inTurn(get, each('X-Token', 'ab'))).toEqual(['MISS 2', 'MISS 3']);
    });

    it.each<[string, CacheResponseOptions['perUser'], string[], number]>([
      [
        'a fallback for guests',
        ({ user }) => user?.id ?? 'guest',
        ['BYPASS 1', 'BYPASS 2', 'MISS 3', 'HIT 3'],
        1,
      ],
      [
        'a test for guests',
        ({ user }) => (user ? user.id : 'guest'),
        ['BYPASS 1', 'BYPASS 2', 'MISS 3', 'HIT 3'],
        1,
      ],
      [
        'the right name',
        ({ user }) => (user ? user.userId : 'guest'),
        ['MISS 1', 'MISS 2', 'MISS 3', 'HIT 3'],
        0,
      ],
    ])(
      'keeps apart users that have a userId, under perUser with %s',
      async (_, perUser, outcomes, warnings) => {
        const { get } = await serve(counting({ perUser }), { prepare: signIn });
        expect(await inTurn(get, [...each('X-User', 'ab'), {}, {}])).toEqual(outcomes);
        expect(logs.warn).toEqual(Array(warnings).fill(expect.stringContaining('"perUser"')));
      },
    );

    it('warns when a guest gets the id that a user has had', async () => {
      const route = counting({ perUser: ({ user, headers }) => user?.id ?? headers.host });
      const { get } = await serve(route, { prepare: signIn });
      const outcomes = await inTurn(get, [{ 'X-User': 'a' }, {}, { 'X-User': 'b' }]);
      expect(outcomes).toEqual(['MISS 1', 'BYPASS 2', 'BYPASS 3']);
      expect(logs.warn).toEqual([expect.stringMatching(/"perUser" gives one id/)]);
    });
  });

  describe('in any store', () => {
    const { serve, logs } = useServers(platform);

    it('does not give waiters a failure that is due to a header outside the key', async () => {
      const held = gate();
      const route = probe(undefined, async ({ headers }) => {
        await held.passed;
        if (headers['user-agent'] === 'bot') throw new HttpException('No bots', 403);
      });
      const { get, cache } = await serve(route);
      const bot = get('/', { 'User-Agent': 'bot' });
      await until(() => route.runs === 1);
      const person = get();
      await until(() => cache.stats().shared === 1);
      held.open();
      expect([(await bot).status, (await person).status]).toEqual([403, 200]);
    });

    it('keeps apart clients whose headers a handler returns whole', async () => {
      const { get } = await serve(probe(undefined, ({ headers }) => headers));
      await get();
      expect((await get('/', { Referer: 'a' })).text).toContain('"referer":"a"');
      expect((await get()).cache).toBe('HIT');
    });

    it("notices a handler that reads the socket's address", async () => {
      const route = probe(
        undefined,
        (request) => (request as unknown as Request).socket.remoteAddress,
      );
      const { get } = await serve(route, {
        prepare: guard(({ socket, headers }) =>
          Object.defineProperty(socket, 'remoteAddress', {
            value: headers.via,
            configurable: true,
          }),
        ),
      });
      expect(await inTurn(get, each('Via', 'aba'))).toEqual(['MISS a', 'MISS b', 'HIT a']);
    });

    it('keeps hosts apart for @HostParam', async () => {
      @Controller({ host: ':account.shop.test' })
      class Accounts {
        @Get() read(@HostParam('account') account: string) {
          return account;
        }
      }
      const { get } = await serve(Accounts);
      const hosts = [...'aba'].map((account) => ({ Host: `${account}.shop.test` }));
      expect(await inTurn(get, hosts)).toEqual(['MISS a', 'MISS b', 'HIT a']);
    });

    it('ignores a header that a handler reads, but not one that a parameter names', async () => {
      const http = { ignoreHeaders: ['User-Agent'] };
      const { get } = await serve(readers(), { options: { http } });
      const outcomes = [];
      for (const path of ['/picked', '/cloned', '/named']) {
        outcomes.push((await inTurn(get, each('User-Agent', 'ab'), path))[1]);
      }
      expect(outcomes).toEqual(['HIT {"value":"a"}', 'HIT {"value":"a"}', 'MISS {"value":"b"}']);
    });

    it("shows no header's value in a readable key", async () => {
      const { get, cache } = await serve(readers(), { options: { readableKeys: true } });
      const events: unknown[] = [];
      cache.events.subscribe((event) => events.push(event));
      await get('/tenant', { 'X-Tenant-Id': 'secret', 'X-Token': 'secret' });
      expect(JSON.stringify(events)).toContain('/tenant');
      expect(JSON.stringify(events)).not.toContain('secret');
    });

    it.each(['key', 'perUser'])(
      'runs uncached, with one warning, if %s throws or is async',
      async (name) => {
        const failing = () => {
          throw new Error('It failed.');
        };
        for (const option of [failing, async () => 'a']) {
          const { get } = await serve(probe({ [name]: option }));
          expect([(await get()).cache, (await get()).cache]).toEqual(['BYPASS', 'BYPASS']);
        }
        expect(logs.warn).toHaveLength(2);
      },
    );
  });
});

const signIn = guard((request) => {
  const userId = request.headers['x-user'];
  request.user = userId && { userId };
});

describe('the search for splitting headers', () => {
  it('stays small under a flood of URLs, names and values', () => {
    const search = new SplittingHeaders(
      [],
      () => 0,
      () => {},
    );
    for (let id = 0; id < 20_000; id++) {
      const headers = { [`x-${id}`]: 'a', [`x-often-${id >> 6}`]: `a${id}` };
      search.add(id < 10_000 ? `/${id}` : '/', Object.keys(headers), headers);
    }
    const sizes = Object.values(search).map((part) => part.size ?? part.length);
    expect(Math.max(...sizes)).toBeLessThanOrEqual(256);
    expect(search.found).toHaveLength(8);
  });
});
