import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { describe, expect, it, jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import {
  defer,
  firstValueFrom,
  from,
  lastValueFrom,
  Observable,
  of,
  Subject,
  take,
  throwError,
  toArray,
} from 'rxjs';
import { Cached } from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { Source, turn, until } from '../support/source.js';

const collect = <T>(values: Observable<T>) => lastValueFrom(values.pipe(toArray()));

describe.each(useMemoryAndRedis())('@Cached on %s', (_name, store) => {
  const { serve, logs } = useApps(() => ({ store: store() }));

  /** A provider whose async method does what the test says. */
  async function cachedAsync<A extends unknown[], R>(work: (...args: A) => R, options = {}) {
    const method = jest.fn(work);
    class Service {
      @Cached(options)
      async find(...args: A) {
        return await method(...args);
      }
    }
    const { service, cache } = await serve(Service);
    return { find: (...args: A) => service.find(...args), method, stats: () => cache.stats() };
  }

  async function cachedStream<R>(work: (id: unknown) => Observable<R>, options = {}) {
    const method = jest.fn(work);
    class Service {
      @Cached(options)
      find(id: unknown): Observable<R> {
        return method(id);
      }
    }
    const { service, cache } = await serve(Service);
    const stored = async () => (await cache.of(service, 'find').inspect(1))?.value;
    return {
      find: (id: unknown = 1) => service.find(id),
      method,
      stored,
      stats: () => cache.stats(),
    };
  }

  describe('results', () => {
    it('works bare, with no options and with options, and keeps a synchronous method so', async () => {
      @Injectable()
      class Service {
        runs = 0;
        @Cached bare() {
          return ++this.runs;
        }
        @Cached() empty() {
          return ++this.runs;
        }
        @Cached({ ttl: '1m' }) full() {
          return ++this.runs;
        }
      }
      const { service } = await serve(Service);
      const round = () => [service.bare(), service.empty(), service.full()];
      expect([round(), round()]).toEqual([
        [1, 2, 3],
        [1, 2, 3],
      ]);
    });

    it('takes every falsy result for a hit', async () => {
      const values = [0, '', false, null, undefined, NaN];
      const { find, method } = await cachedAsync((index: number) => values[index]);
      for (const index of [...values.keys(), ...values.keys()])
        expect(await find(index)).toBe(values[index]);
      expect(method).toHaveBeenCalledTimes(values.length);
    });

    it('hits on the second call of a method that returns a promise without saying so', async () => {
      const source = new Source();
      class Service {
        @Cached() find(id: number) {
          return source.load(id);
        }
      }
      const { service, cache } = await serve(Service);
      const calls = [service.find(1), service.find(1)];
      await until(() => cache.stats().shared === 1);
      source.loads[0].resolve('row');
      expect(await Promise.all(calls)).toEqual(['row', 'row']);
      await expect(service.find(1)).resolves.toBe('row');
      expect(source.loads).toHaveLength(1);
    });

    it('awaits a lazy thenable once, and gives every caller a native promise', async () => {
      let queries = 0;
      class Service {
        @Cached()
        find(id: number) {
          return {
            then: (resolve: (row: object) => void) => resolve({ id, query: ++queries }),
            async *[Symbol.asyncIterator]() {},
          };
        }
      }
      const { service } = await serve(Service);
      for (const id of [1, 2]) {
        const calls = [service.find(id), service.find(id)];
        for (const call of calls) expect(call).toBeInstanceOf(Promise);
        expect([...(await Promise.all(calls)), await service.find(id)]).toEqual(
          Array(3).fill({ id, query: id }),
        );
      }
    });

    it('runs the method once for concurrent calls, and gives each a result of its own', async () => {
      class Node {
        self = this;
        names = ['a'];
      }
      const { find, method } = await cachedAsync(() => new Node());
      const spoil = (node: Node) => node.names.push('b');
      expect(await Promise.all([1, 2, 3].map(() => find().then(spoil)))).toEqual([2, 2, 2]);
      const hit = await find();
      expect(hit).toBeInstanceOf(Node);
      expect(hit.self).toBe(hit);
      expect(hit.names).toEqual(['a']);
      expect(method).toHaveBeenCalledTimes(1);
    });

    it('gives every waiter the very error, and does not keep it', async () => {
      const source = new Source();
      const { find, stats } = await cachedAsync(() => source.load());
      const error = new Error('down');
      const calls = [find(), find()].map((call) => call.catch((thrown: unknown) => thrown));
      await until(() => stats().shared === 1);
      source.loads[0].reject(error);
      for (const thrown of await Promise.all(calls)) expect(thrown).toBe(error);
      expect(await source.answering(find, 'back')).toBe('back');
    });

    it('shares a running load and stores nothing when the TTL is 0, or computed to be past', async () => {
      for (const ttl of [0, () => -5]) {
        const source = new Source();
        const { find, stats } = await cachedAsync(() => source.load(), { ttl });
        const calls = [find(), find()];
        await until(() => stats().shared === 1);
        source.loads[0].resolve(1);
        expect(await Promise.all(calls)).toEqual([1, 1]);
        expect(await source.answering(find, 2)).toBe(2);
      }
      expect(logs.warn).toEqual([]);
    });

    it.each([
      ['an iterator', () => ['a'].values(), async (value: Iterable<string>) => [...value][0]],
      [
        'a stream',
        () => Readable.from(['a']),
        async (value: Readable) => (await value.toArray())[0],
      ],
      [
        'a nested stream',
        () => ({ body: Readable.from(['a']) }),
        async (value: { body: Readable }) => (await value.body.toArray())[0],
      ],
      ['a Response', () => new Response('a'), (value: Response) => value.text()],
    ])('neither stores nor shares %s', async (_kind, make, read) => {
      const { find } = await cachedAsync(async () => (await turn(), make()));
      const results = [...(await Promise.all([find(), find()])), await find()];
      for (const result of results) expect(await read(result as never)).toBe('a');
      expect(logs.warn).toEqual([
        expect.stringMatching(/Service.find is not cached: .* read only once/),
      ]);
    });

    it("runs a waiter's own load in the waiter's async context", async () => {
      const user = new AsyncLocalStorage<string>();
      const { find } = await cachedAsync(async () => (await turn(), [user.getStore()].values()));
      const results = await Promise.all(['ann', 'bob'].map((name) => user.run(name, find)));
      expect(results.flatMap((names) => [...names])).toEqual(['ann', 'bob']);
      user.disable();
    });

    it('does not wait for itself when a method calls itself with the same key', async () => {
      class Service {
        attempts = 0;
        @Cached()
        async find(): Promise<number> {
          return ++this.attempts < 2 ? this.find() : this.attempts;
        }
      }
      const { service } = await serve(Service);
      expect([await service.find(), await service.find()]).toEqual([2, 2]);
    });

    it('honours when and unless', async () => {
      const options = { when: (id: number) => id > 0, unless: (row: unknown) => row === null };
      const { find, method } = await cachedAsync((id: number) => (id === 2 ? null : id), options);
      for (const id of [0, 1, 2, 0, 1, 2]) await find(id);
      expect(method.mock.calls.flat()).toEqual([0, 1, 2, 0, 2]);
    });

    it.each(['key', 'when', 'tags', 'ttl', 'unless', 'resultTags', 'partition'])(
      'runs uncached, with one warning, when the "%s" function throws',
      async (option) => {
        const fail = () => {
          throw new Error('oops');
        };
        const { find, method } = await cachedAsync(() => 'row', { [option]: fail });
        expect([await find(), await find()]).toEqual(['row', 'row']);
        expect(method).toHaveBeenCalledTimes(2);
        expect(logs.warn).toEqual([expect.stringMatching(/Service.find is not cached: .*oops/)]);
      },
    );
  });

  describe('arguments', () => {
    it('keeps different arguments apart, and has equal ones share', async () => {
      let runs = 0;
      const { find } = await cachedAsync((..._args: unknown[]) => ++runs);
      const lists = () => [
        ...[1, '1', 1n, null, undefined, 0, -0, 'a,b', ['a', 'b'], '\u0001e'].map((one) => [one]),
        ...[new Date(0), new Date(0).toISOString(), { a: 1, b: 2 }, { b: 2, a: 1 }].map((one) => [
          one,
        ]),
        [],
        ['a', 'b'],
        [1, undefined],
        ['x'.repeat(5000)],
        ['x'.repeat(5001)],
      ];
      const expected = lists().map((_, index) => index + 1);
      for (let round = 0; round < 2; round++) {
        const results = [];
        for (const args of lists()) results.push(await find(...args));
        expect(results).toEqual(expected);
      }
    });

    it('counts default and rest parameters', async () => {
      class Service {
        @Cached() async join(first = 'a', ...rest: string[]) {
          return first + rest.join('');
        }
      }
      const { service } = await serve(Service);
      expect([await service.join(), await service.join('b'), await service.join('b', 'c')]).toEqual(
        ['a', 'b', 'bc'],
      );
    });

    it('answers for the arguments as they were at the call', async () => {
      const { find, method } = await cachedAsync((query: { page: number }) => query.page);
      const query = { page: 1 };
      const first = find(query);
      query.page = 2;
      expect(await Promise.all([first, find(query)])).toEqual([1, 2]);
      expect([await find({ page: 1 }), await find({ page: 2 })]).toEqual([1, 2]);
      expect(method.mock.calls.length).toBeLessThanOrEqual(3);
    });

    it('does not store a result whose argument changed while the method ran', async () => {
      const source = new Source();
      const { find } = await cachedAsync(
        async (query: { page: number }) => (await source.load(), query.page),
      );
      const query = { page: 1 };
      const first = find(query);
      await source.started(1);
      query.page = 2;
      source.loads[0].resolve(undefined);
      expect(await first).toBe(2);
      expect(await source.answering(() => find({ page: 1 }), undefined)).toBe(1);
    });

    it('caches a method that fills in defaults on its own argument', async () => {
      const { find, method } = await cachedAsync(
        (query: { limit?: number }) => (query.limit ??= 10),
      );
      expect([await find({}), await find({})]).toEqual([10, 10]);
      expect(method).toHaveBeenCalledTimes(1);
    });

    it('runs uncached, with one warning, for an argument that cannot be a key', async () => {
      class EntityManager {
        #open = true;
        isOpen() {
          return this.#open;
        }
      }
      const { find, method } = await cachedAsync((..._args: unknown[]) => 'row');
      await find(1, new EntityManager());
      await find(1, new EntityManager());
      expect(method).toHaveBeenCalledTimes(2);
      expect(logs.warn).toEqual([
        'Service.find is not cached: argument 2 (EntityManager) cannot be part of a key. Pick the arguments with the "key" option. ' +
          'Or give the class a key for all methods, in the options of CacheModule: ' +
          '"classKeys: [{ type: EntityManager, key: (value) => [/* all that results depend on */] }]".',
      ]);
    });

    it('files an entry under what key returns, with the instance as this', async () => {
      class Service {
        locale = 'en';
        runs = 0;
        @Cached({
          key(id) {
            return [this.locale, id];
          },
        })
        async find(_id: number, _trace: () => void) {
          return ++this.runs;
        }
      }
      const { service } = await serve(Service);
      const results = [await service.find(1, () => 1), await service.find(1, () => 2)];
      service.locale = 'fr';
      expect([...results, await service.find(1, () => 3)]).toEqual([1, 1, 2]);
    });
  });

  describe('Observables', () => {
    it('stays cold, passes values on as they come, and replays a completed one in full', async () => {
      const subject = new Subject<number>();
      const { find, method, stored, stats } = await cachedStream(() => subject);
      const values = find();
      await turn();
      expect(subject.observed).toBe(false);

      const [early, late]: number[][] = [[], []];
      values.subscribe((value) => early.push(value));
      await until(() => subject.observed);
      subject.next(1);
      expect(early).toEqual([1]);
      find().subscribe((value) => late.push(value));
      await until(() => stats().shared === 1);
      subject.next(2);
      expect([early, late]).toEqual([
        [1, 2],
        [1, 2],
      ]);

      subject.complete();
      await until(async () => (await stored()) !== undefined);
      expect(await collect(find())).toEqual([1, 2]);
      expect(method).toHaveBeenCalledTimes(1);
    });

    it('stores the one value that firstValueFrom takes just before completion', async () => {
      const { find, method } = await cachedStream(() => from(turn('row')));
      expect([await firstValueFrom(find()), await firstValueFrom(find())]).toEqual(['row', 'row']);
      expect(method).toHaveBeenCalledTimes(1);
    });

    it('stores nothing of one that was left early', async () => {
      const { find, stored } = await cachedStream(() => of(1, 2, 3));
      expect(await collect(find().pipe(take(1)))).toEqual([1]);
      expect(await stored()).toBeUndefined();
      expect(await collect(find())).toEqual([1, 2, 3]);
    });

    it('unsubscribes from the source when its last subscriber leaves, and not before', async () => {
      const subject = new Subject<number>();
      const { find, stats } = await cachedStream(() => subject);
      const [first, second] = [find().subscribe(), find().subscribe()];
      await until(() => stats().shared === 1);
      first.unsubscribe();
      expect(subject.observed).toBe(true);
      second.unsubscribe();
      expect(subject.observed).toBe(false);
    });

    it('passes an error on, and subscribes again next time', async () => {
      const error = new Error('down');
      let attempts = 0;
      const { find } = await cachedStream(() =>
        defer(() => (++attempts === 1 ? throwError(() => error) : of('row'))),
      );
      await expect(collect(find())).rejects.toBe(error);
      expect(await collect(find())).toEqual(['row']);
    });

    it('gives each subscriber values of its own', async () => {
      const { find } = await cachedStream(() => from(turn({ names: ['a'] })));
      const spoil = async () => (await firstValueFrom(find())).names.push('b');
      expect([...(await Promise.all([spoil(), spoil()])), await spoil()]).toEqual([2, 2, 2]);
    });

    it('learns from the first call that a method returns one', async () => {
      let subscriptions = 0;
      class Service {
        @Cached() find() {
          return defer(() => of(++subscriptions));
        }
      }
      const { service } = await serve(Service);
      const first = service.find();
      expect(subscriptions).toBe(0);
      expect([await collect(first), await collect(first), await collect(service.find())]).toEqual([
        [1],
        [1],
        [1],
      ]);
    });

    it('keeps no endless buffer for a source that emits without end', async () => {
      const { find, stored } = await cachedStream(() => from(Array(10_050).keys()));
      expect(await collect(find())).toHaveLength(10_050);
      expect(await stored()).toBeUndefined();
      expect(logs.warn).toEqual([expect.stringContaining('more than 10000 values')]);
    });
  });
});

describe('@Cached in memory', () => {
  const { serve, logs } = useApps();

  it('replays a synchronous Observable, and throws a synchronous error, synchronously', async () => {
    class Service {
      @Cached() values() {
        return of(1, 2);
      }
      @Cached() parse(text: string): unknown {
        return JSON.parse(text);
      }
    }
    const { service } = await serve(Service);
    const seen: unknown[] = [];
    for (let i = 0; i < 2; i++)
      service
        .values()
        .subscribe({ next: (value) => seen.push(value), complete: () => seen.push('end') });
    expect(seen).toEqual([1, 2, 'end', 1, 2, 'end']);
    expect(() => service.parse('{')).toThrow(/JSON/);
    service.parse('1');
    expect(() => service.parse('{')).toThrow(/JSON/);
  });

  it('keeps both forms of a method that returns a promise for some arguments only', async () => {
    class Service {
      runs = 0;
      @Cached() find(id: number) {
        return id === 0 ? null : Promise.resolve(++this.runs);
      }
    }
    const { service } = await serve(Service);
    expect(service.find(0)).toBeNull();
    await service.find(1);
    const cached = await service.find(1);
    await expect(service.find(1)).resolves.toBe(cached);
    expect(service.find(0)).toBeNull();
  });

  it('keeps one instance synchronous when the same method returns a promise on another', () => {
    class Reader {
      constructor(private readonly read: () => unknown) {}

      @Cached() find() {
        return this.read();
      }
    }
    const local = new Reader(() => 'local');
    expect(local.find()).toBe('local');
    expect(new Reader(() => Promise.resolve('remote')).find()).toBeInstanceOf(Promise);
    expect(local.find()).toBe('local');
  });

  it('shares one object under reference, and one that throws on a change under freeze', async () => {
    class Service {
      @Cached({ isolation: 'reference' }) async shared() {
        return { names: ['a'] };
      }
      @Cached({ isolation: 'freeze' }) async frozen() {
        return { names: ['a'] };
      }
    }
    const { service } = await serve(Service);
    expect(await service.shared()).toBe(await service.shared());
    const frozen = await service.frozen();
    expect(await service.frozen()).toBe(frozen);
    expect(() => frozen.names.push('b')).toThrow(TypeError);
  });

  it('suggests reference once when copies are costly', async () => {
    class Service {
      @Cached() all(_page: number) {
        return Array.from({ length: 200_000 }, (_, index) => index);
      }
    }
    const { service } = await serve(Service);
    service.all(1);
    service.all(2);
    expect(logs.warn).toEqual([expect.stringMatching(/Service.all copies .*'reference'/)]);
  });
});
