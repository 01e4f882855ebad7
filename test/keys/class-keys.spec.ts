import { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import { describe, expect, it } from '@jest/globals';
import { lastValueFrom, type Observable, of } from 'rxjs';
import {
  Cached,
  CachedBatch,
  CacheEvict,
  type CacheModuleOptions,
  CachePut,
  CacheService,
  type ClassKey,
} from '../../lib/index.js';
import { fileStore } from '../../lib/stores/file/index.js';
import { useApps } from '../support/cached-app.js';
import { useDirectories } from '../support/directories.js';

const { start, logs } = useApps();
const directory = useDirectories();

class RequestContext {
  readonly request = new IncomingMessage(new Socket());
  readonly #channel: string;

  constructor(
    channel: string,
    public user?: number,
    public transaction: unknown = { commit: () => undefined },
  ) {
    this.#channel = channel;
  }

  get channel(): string {
    return this.#channel;
  }
}

/** All of it is data, so without a rule its key would have `traceId`. */
class Locale {
  constructor(
    readonly language: string,
    readonly traceId = 0,
  ) {}
}

const CONTEXT: ClassKey<RequestContext> = {
  type: RequestContext,
  key: (ctx) => [ctx.channel, ctx.user],
};
const LOCALE: ClassKey<Locale> = { type: Locale, key: ({ language }) => language };
const context = (channel = 'shop', user = 1) => new RequestContext(channel, user);

class Products {
  runs = 0;
  seen: unknown[] = [];

  @Cached() async find(...args: unknown[]): Promise<number> {
    this.seen = args;
    return ++this.runs;
  }
  @Cached() findNow(_ctx: unknown): number {
    return ++this.runs;
  }
  @Cached() watch(_ctx: unknown): Observable<number> {
    return of(++this.runs);
  }
  @Cached({ key: (ctx: unknown) => ({ ctx }) }) async pick(_ctx: unknown, _log: () => void) {
    return ++this.runs;
  }
  @CachedBatch({ method: 'find' }) async findMany(ids: unknown[], ..._rest: unknown[]) {
    return ids.map(() => ++this.runs);
  }
  @CacheEvict({ method: 'find', args: (...args: unknown[]) => args })
  async remove(..._args: unknown[]) {}
  @CachePut({ method: 'find', args: (...args: unknown[]) => args })
  async save(..._args: unknown[]) {
    return 100;
  }
}

async function open(options: CacheModuleOptions = {}) {
  const app = await start([Products], { classKeys: [CONTEXT, LOCALE], ...options });
  return { app, products: app.get(Products) };
}

/** For each argument, the run whose result it got. */
async function runsFor(products: Products, ...args: unknown[]): Promise<number[]> {
  const runs = [];
  for (const arg of args) runs.push(await products.find(arg));
  return runs;
}

describe.each([
  ['memory', () => ({})],
  ['a shared store', () => ({ store: fileStore({ directory: directory() }) })],
])('classKeys in %s', (_, store) => {
  it('gives instances with the same key one entry', async () => {
    const { products } = await open(store());
    const contexts = [context(), context(), context('b2b'), context('shop', 2), context()];
    expect(await runsFor(products, ...contexts)).toEqual([1, 1, 2, 3, 1]);
    expect(logs.warn).toEqual([]);
  });

  it('applies at any depth', async () => {
    const { products } = await open(store());
    const nested = (ctx: RequestContext) => ({ all: [new Map([['ctx', ctx]])] });
    const args = [context(), context(), context('b2b')].map(nested);
    expect(await runsFor(products, ...args)).toEqual([1, 1, 2]);
  });

  it('shares the entries of a method with its batch', async () => {
    const { products } = await open(store());
    await products.find(1, context());
    expect(await products.findMany([1, 2], context())).toEqual([1, 2]);
    expect(await products.find(2, context())).toBe(2);
    expect(await products.findMany([context(), context(), context('b2b')])).toEqual([3, 3, 4]);
  });

  it('evicts and puts the entry of one context only', async () => {
    const { products } = await open(store());
    await runsFor(products, context(), context('b2b'));
    await products.remove(new RequestContext('shop', 1, 'a field of another type'));
    expect(await runsFor(products, context(), context('b2b'))).toEqual([3, 2]);
    await products.save(context());
    expect(await runsFor(products, context(), context('b2b'))).toEqual([100, 2]);
    expect(logs.warn).toEqual([]);
  });

  it("works through a method's handle", async () => {
    const { app, products } = await open(store());
    const handle = app.get(CacheService).of(products, 'find');
    await runsFor(products, context(), context('b2b'));
    expect(await handle.refresh(context())).toBe(3);
    expect(await handle.inspect(context())).toMatchObject({ value: 3 });
    await handle.invalidate(context());
    expect(await runsFor(products, context(), context('b2b'))).toEqual([4, 2]);
  });
});

describe('classKeys', () => {
  it('applies to synchronous methods, Observables and the result of "key"', async () => {
    const { products } = await open();
    const calls = [
      () => products.findNow(context()),
      () => lastValueFrom(products.watch(context())),
      () => products.pick(context(), () => undefined),
    ];
    const results = [];
    for (const call of calls) results.push(await call(), await call());
    expect(results).toEqual([1, 1, 2, 2, 3, 3]);
  });

  it('keeps a class apart from plain values, other classes and its subclasses', async () => {
    class Dialect extends Locale {}
    class Language {
      constructor(readonly language: string) {}
    }
    const { products } = await open({ classKeys: [LOCALE, { ...LOCALE, type: Language }] });
    const args = [new Locale('en', 1), 'en', ['en'], new Language('en'), new Dialect('en', 1)];
    expect(await runsFor(products, ...args)).toEqual([1, 2, 3, 4, 5]);
    const derived: unknown = Object.create(new Locale('en', 3));
    const again = [new Locale('en', 2), derived, new Dialect('en', 2)];
    expect(await runsFor(products, ...again)).toEqual([1, 1, 5]);
  });

  it('lets the nearest class decide', async () => {
    class Traced extends Locale {
      toCacheKey() {
        return this.traceId;
      }
    }
    class Overruled extends Traced {}
    const classKeys = [LOCALE, { type: Overruled, key: () => 'same' }];
    const { products } = await open({ classKeys });
    const args = [Traced, Overruled].flatMap((type) => [new type('en', 1), new type('en', 2)]);
    expect(await runsFor(products, ...args)).toEqual([1, 2, 3, 3]);
  });

  it('keeps the settings of two applications apart', async () => {
    const [keyed, plain] = [await open(), await open({ classKeys: [] })];
    const args = [new Locale('en', 1), new Locale('en', 2), context(), context()];
    expect(await runsFor(plain.products, ...args)).toEqual([1, 2, 3, 4]);
    expect(await runsFor(keyed.products, ...args)).toEqual([1, 1, 2, 2]);
    expect(await runsFor(plain.products, ...args)).toEqual([1, 2, 5, 6]);
  });

  it('serves an instance from "new" only while one application is open', async () => {
    await open();
    expect(await runsFor(new Products(), context(), context())).toEqual([1, 1]);
    await open({ classKeys: [] });
    expect(await runsFor(new Products(), context(), context())).toEqual([1, 2]);
  });

  it('shares entries only between deploys with the same function, and invalidates in all', async () => {
    const store = fileStore({ directory: directory() });
    const deploy = async (key: ClassKey<RequestContext>['key'], runs: number) => {
      const { products } = await open({ store, classKeys: [{ type: RequestContext, key }] });
      products.runs = runs;
      return products;
    };
    const byChannel = await deploy((ctx) => ctx.channel, 0);
    const twin = await deploy((ctx) => ctx.channel, 10);
    const byUser = await deploy((ctx) => String(ctx.user), 20);
    const ctx = context('1', 1);
    expect([await byChannel.find(ctx), await twin.find(ctx), await byUser.find(ctx)]).toEqual([
      1, 1, 21,
    ]);
    await byUser.remove(ctx);
    expect(await byChannel.find(ctx)).toBe(2);
  });

  it("gives a late run the caller's instance, and the other arguments as they were", async () => {
    const { products } = await open({ store: fileStore({ directory: directory() }) });
    const [locale, filter] = [new Locale('en'), { page: 1 }];
    const found = products.find(locale, { locale }, filter);
    filter.page = 2;
    await found;
    expect(products.seen[0]).toBe(locale);
    expect((products.seen[1] as { locale: Locale }).locale).toBe(locale);
    expect(products.seen[2]).toEqual({ page: 1 });
  });

  it('stores nothing if the key changes before the method runs', async () => {
    const { products } = await open({ store: fileStore({ directory: directory() }) });
    const ctx = context();
    const found = products.find(ctx);
    ctx.user = 2;
    expect([await found, await products.find(context())]).toEqual([1, 2]);
    expect(logs.warn).toEqual([expect.stringContaining('an argument changed')]);
  });

  it.each([
    ['an argument', () => context()],
    ['a part of one', () => ({ all: [context()] })],
  ])('is shown in the warning, with the name of a class that is %s', async (_, arg) => {
    const { products } = await open({ classKeys: undefined });
    await runsFor(products, arg(), arg());
    expect(logs.warn).toEqual([
      expect.stringContaining('"classKeys: [{ type: RequestContext, key: (value) => ['),
    ]);
  });

  it('is not suggested for a function or a promise', async () => {
    const { products } = await open();
    await products.find({ run: () => 1 });
    products.findNow(Promise.resolve());
    const ending: unknown = expect.stringMatching(/with the "key" option\.$/);
    expect(logs.warn).toEqual([ending, ending]);
  });

  it.each<[string, ClassKey<RequestContext>['key']]>([
    ['it returned nothing', () => undefined],
    ['IncomingMessage', (ctx) => [ctx.request]],
    ['circular or too deep', (ctx) => ctx],
    ['reading it threw', () => JSON.parse('secret') as unknown],
    ['reading it threw', () => Promise.reject(new Error('secret'))],
  ])('runs uncached, with one warning, if the key fails: %s', async (cause, key) => {
    const { products } = await open({ classKeys: [{ type: RequestContext, key }] });
    expect(await runsFor(products, context(), context())).toEqual([1, 2]);
    expect(logs.warn).toEqual([
      'Products.find is not cached: argument 1 (RequestContext) cannot be part of a key. ' +
        `The key of RequestContext in "classKeys" failed (${cause}). Return plain data from it.`,
    ]);
  });

  it.each([
    [CONTEXT, /"classKeys" must be a list like/],
    [[RequestContext], /item 1 must be like \{ type/],
    [[{ ...CONTEXT, type: undefined }], /item 1: "type" is undefined.*circular import/],
    [[{ ...CONTEXT, type: 'RequestContext' }], /"type" must be a class/],
    ...[Object, Array, Function].map((type) => [[{ ...CONTEXT, type }], /cannot be Object, Array/]),
    [[LOCALE, { type: RequestContext }], /item 2: "key" must be a function/],
    [[{ ...CONTEXT, key: async () => 1 }], /"key" must be a function that is not async/],
    [[{ ...CONTEXT, name: 'context' }], /"name" is not an option/],
    [[CONTEXT, CONTEXT], /item 2 is a second key for RequestContext/],
  ] as [never, RegExp][])('refuses wrong input at start-up (%#)', async (classKeys, error) => {
    await expect(open({ classKeys })).rejects.toThrow(error);
  });
});
