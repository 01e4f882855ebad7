import { describe, expect, it } from '@jest/globals';
import {
  Controller,
  Get,
  GoneException,
  type ArgumentsHost,
  type NestInterceptor,
  StreamableFile,
} from '@nestjs/common';
import {
  concatWith,
  finalize,
  lastValueFrom,
  map,
  type MonoTypeOperatorFunction,
  of,
  type Observable,
  tap,
  throwError,
} from 'rxjs';
import { CacheInterceptor } from '../../lib/index.js';
import {
  essence,
  interceptor,
  PLATFORMS,
  type Response,
  type Setup,
  useServers,
} from './harness.js';

type Rows = { id: number }[];
type Send = (body: unknown) => unknown;

@Controller()
class Lists {
  @Get() rows(): Rows {
    return [{ id: 1 }, { id: 2 }];
  }
}

const onRows = (change: (rows: Rows) => unknown) =>
  interceptor((results) => results.pipe(map((rows) => change(rows as Rows))));
const counting = () => onRows((rows) => ({ rows, count: rows.length }));

describe.each(PLATFORMS)('on %s', (platform) => {
  const { serve } = useServers(platform);

  async function expectSameAsUncached(outer: () => NestInterceptor[], setup: Setup = {}) {
    const plain = await serve(Lists, { ...setup, interceptors: outer(), options: false });
    const cached = await serve(Lists, { ...setup, interceptors: [...outer(), CacheInterceptor] });
    for (const outcome of ['MISS', 'HIT', 'HIT']) {
      const [answer, expected] = [await cached.get(), await plain.get()];
      expect([answer.cache, essence(answer, 'etag')]).toEqual([outcome, essence(expected, 'etag')]);
    }
  }

  const wrappingSend = (when: (wrap: () => void) => MonoTypeOperatorFunction<unknown>) =>
    interceptor((results, response) => {
      const methods = response as unknown as Record<string, Send>;
      const name = platform === 'Fastify' ? 'send' : 'json';
      const wrap = () => {
        const send = methods[name];
        methods[name] = (rows) => {
          methods[name] = send;
          return methods[name]({ count: (rows as Rows).length });
        };
      };
      return results.pipe(when(wrap));
    });

  const CHAINS: Record<string, () => NestInterceptor[]> = {
    'changes the value': () => [onRows((rows) => (rows.pop(), rows))],
    'returns a file': () => [onRows(() => new StreamableFile(Buffer.from('file')))],
    'is async': () => [{ intercept: async (_, next) => of(await lastValueFrom(next.handle())) }],
    'emits twice': () => [interceptor((results) => results.pipe(concatWith(of({ last: true }))))],
    'fails after the value': () => [
      interceptor((results) => results.pipe(concatWith(throwError(() => new GoneException())))),
    ],
    'changes the value after it has passed it on': () => {
      let kept: Rows = [];
      const keep = tap((rows) => (kept = rows as Rows));
      const change = finalize(() => kept[0].id++);
      return [interceptor((results) => results.pipe(keep, change))];
    },
    'changes the value of an earlier request': () => {
      let kept: Rows = [];
      return [onRows((rows) => (kept.pop(), (kept = rows)))];
    },
    'wraps the sending when it sees the value': () => [wrappingSend(tap)],
    'wraps the sending when the request ends': () => [wrappingSend(finalize)],
    'is registered twice': () => {
      const twice = onRows((rows) => rows);
      return [twice, counting(), twice];
    },
    'is called by another': () => {
      const first = onRows((rows) => rows);
      return [first, counting(), { intercept: (context, next) => first.intercept(context, next) }];
    },
    'is frozen': () => [Object.freeze(counting())],
  };

  it.each(Object.entries(CHAINS))('answers as without a cache inside one that %s', (_, outer) =>
    expectSameAsUncached(outer),
  );

  it("lets an exception filter answer after a hit's value", () =>
    expectSameAsUncached(CHAINS['fails after the value'], {
      prepare: (app) =>
        app.useGlobalFilters({
          catch: (_, host: ArgumentsHost) =>
            host.getArgByIndex<Response>(1).status(418).send({ filtered: true }),
        }),
    }));

  it('shows the value to code that wraps the interceptor later', async () => {
    const outer = onRows((rows) => rows);
    const { get } = await serve(Lists, { interceptors: [outer, CacheInterceptor] });
    await get();
    const intercept = outer.intercept.bind(outer);
    outer.intercept = (context, next) =>
      (intercept(context, next) as Observable<Rows>).pipe(map((rows) => rows.length));
    expect(await get()).toMatchObject({ cache: 'HIT', text: '2' });
  });

  it('leaves the interceptor working once its application has closed', async () => {
    const outer = counting();
    const { app, get } = await serve(Lists, { interceptors: [outer, CacheInterceptor] });
    const [, hit] = [await get(), await get()];
    await app.close();
    const plain = await serve(Lists, { interceptors: [outer], options: false });
    expect([hit.cache, hit.text]).toEqual(['HIT', (await plain.get()).text]);
  });

  it('tells apart two applications that share an interceptor', async () => {
    const shared = onRows((rows) => rows);
    await expectSameAsUncached(() => [shared]);
    await expectSameAsUncached(() => [counting(), shared]);
    await expectSameAsUncached(() => [Object.freeze(counting()), shared]);
  });

  it.each([
    ['alone', () => []],
    ['inside another interceptor', () => [onRows((rows) => rows)]],
  ])("gives the value to an adapter's overridden reply, %s", (_, outer) =>
    expectSameAsUncached(outer, {
      prepare(app) {
        const adapter = app.getHttpAdapter();
        const reply = adapter.reply.bind(adapter);
        adapter.reply = (response, rows: Rows, status) => reply(response, { rows }, status);
      },
    }),
  );

  it("leaves the application's interceptor as it is", async () => {
    const outer = counting();
    const before = Object.getOwnPropertyDescriptors(outer);
    const { get } = await serve(Lists, { interceptors: [outer, CacheInterceptor] });
    expect([(await get()).cache, (await get()).cache]).toEqual(['MISS', 'HIT']);
    expect(Object.getOwnPropertyDescriptors(outer)).toEqual(before);
  });
});
