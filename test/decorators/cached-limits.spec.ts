import { describe, expect, it, jest } from '@jest/globals';
import { Cached, type CachedOptions } from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';
import { Source, turn } from '../support/source.js';

const { serve } = useApps();
const DAY = 86_400_000;

async function counting(options: CachedOptions<[number], number>) {
  class Service {
    runs = 0;
    @Cached(options) find(_id: number) {
      return ++this.runs;
    }
  }
  const { service } = await serve(Service);
  return (id = 1) => service.find(id);
}

async function loading(options: CachedOptions<[number]>) {
  const source = new Source();
  class Service {
    @Cached(options) async find(id: number) {
      return source.load(id);
    }
  }
  const { service } = await serve(Service);
  return { source, find: (id = 1) => service.find(id) };
}

describe('ttl', () => {
  it.each([
    [undefined, 60_000],
    [' 5M ', 300_000],
    ['2 days', 2 * DAY],
    ['60000', 60_000],
    ['1.5h', 5_400_000],
    [40 * DAY, 40 * DAY],
    [1.5, 2],
    [(result: number, id: number) => `${result + id}s`, 2000],
  ])('%p keeps an entry for exactly %p ms of fake time', async (ttl, ms) => {
    const find = await counting({ ttl });
    jest.useFakeTimers();
    find();
    jest.advanceTimersByTime(ms - 1);
    expect(find()).toBe(1);
    jest.advanceTimersByTime(1);
    expect(find()).toBe(2);
  });

  it('Infinity never expires', async () => {
    const find = await counting({ ttl: Infinity });
    jest.useFakeTimers();
    find();
    jest.advanceTimersByTime(3650 * DAY);
    expect(find()).toBe(1);
  });

  it('expires while the event loop is blocked', async () => {
    const find = await counting({ ttl: 5 });
    find();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    expect(find()).toBe(2);
  });

  it('is not moved by a step of the wall clock', async () => {
    const find = await counting({ ttl: '1m' });
    jest.useFakeTimers();
    find();
    jest.setSystemTime(Date.now() + DAY);
    expect(find()).toBe(1);
  });
});

describe('a wrong option', () => {
  it.each([
    ['ttl', 'soon'],
    ['ttl', -1],
    ['ttl', NaN],
    ['max', 0],
    ['max', 1.5],
    ['maxWait', 0],
    ['tll', 5],
    ['policy', 'mru'],
    ['isolation', 'clone'],
    ['scope', 'global'],
    ['key', 'id'],
    ['tags', [1]],
    ['jitter', 2],
    ['refreshAhead', '5s'],
    ['staleIfError', { when: () => true }],
    ['store', {}],
  ])('%s: %p names the class, the method and the option', (option, value) => {
    expect(() => {
      class Users {
        @Cached({ [option]: value }) find() {}
      }
      return Users;
    }).toThrow(`@Cached on Users.find: "${option}"`);
  });

  it.each(['when', 'unless', 'key', 'ttl', 'tags', 'resultTags'])('is an async %s', (option) => {
    expect(() => {
      class Users {
        @Cached({ [option]: async () => false }) find() {}
      }
      return Users;
    }).toThrow(`@Cached on Users.find: "${option}" must be a function that is not async`);
  });

  it('says where the decorator does not go', () => {
    expect(() => (Cached() as PropertyDecorator)({}, 'find')).toThrow(/goes on a method/);
    expect(() => (Cached as unknown as ClassDecorator)(class {})).toThrow(/goes on a method/);
  });
});

describe('max and maxBytes', () => {
  it('evicts the least recently used entry', async () => {
    const find = await counting({ max: 2 });
    expect([1, 2, 1, 3, 1, 2].map((id) => find(id))).toEqual([1, 2, 1, 3, 1, 4]);
  });

  it('follows the policy', async () => {
    const find = await counting({ max: 2, policy: 'fifo' });
    expect([1, 2, 1, 3, 2, 1].map((id) => find(id))).toEqual([1, 2, 1, 3, 2, 4]);
  });

  it('never disturbs a running load', async () => {
    const { source, find } = await loading({ max: 1 });
    const first = find(1);
    for (const id of [2, 3]) await source.answering(() => find(id), id);
    const second = find(1);
    source.loads[0].resolve('row');
    expect(await Promise.all([first, second, first.then(() => find(1))])).toEqual([
      'row',
      'row',
      'row',
    ]);
    expect(source.loads).toHaveLength(3);
  });

  it('returns a value over maxBytes, but stores it not and evicts nothing', async () => {
    class Service {
      runs = 0;
      @Cached({ maxBytes: 100, sizeOf: (text) => text.length })
      text(length: number) {
        return (this.runs++, 'x'.repeat(length));
      }
    }
    const { service } = await serve(Service);
    expect([60, 101, 101, 60].map((length) => service.text(length).length)).toEqual([
      60, 101, 101, 60,
    ]);
    expect(service.runs).toBe(3);
  });
});

describe('maxWait', () => {
  it.each([0, 1])(
    'has exactly one waiter start another load, and all take load %p if it ends first',
    async (winner) => {
      const { source, find } = await loading({ maxWait: '1s' });
      jest.useFakeTimers();
      const calls = [find(), find(), find(), find()];
      await jest.advanceTimersByTimeAsync(999);
      expect(source.loads).toHaveLength(1);
      await jest.advanceTimersByTimeAsync(1);
      calls.push(find());
      expect(source.loads).toHaveLength(2);
      source.loads[winner].resolve('row');
      expect(await Promise.all(calls)).toEqual(Array(5).fill('row'));
      source.loads[1 - winner].resolve('late');
      await turn();
      expect(await find()).toBe('row');
    },
  );

  it('lets a later call past a load that never settles', async () => {
    const { source, find } = await loading({});
    jest.useFakeTimers();
    void find();
    await jest.advanceTimersByTimeAsync(30_000);
    expect(await source.answering(find, 'row')).toBe('row');
  });

  it('starts one load per maxWait for a method that is always slower, and stores the first', async () => {
    const { source, find } = await loading({ maxWait: '1s' });
    jest.useFakeTimers();
    const calls = [];
    for (let i = 0; i < 35; i++) {
      calls.push(find());
      await jest.advanceTimersByTimeAsync(100);
    }
    expect(source.loads).toHaveLength(4);
    source.loads[0].resolve('row');
    expect(new Set(await Promise.all(calls))).toEqual(new Set(['row']));
    expect(await find()).toBe('row');
    expect(source.loads).toHaveLength(4);
  });

  it('frees the waiters of a hung load whose key was invalidated', async () => {
    const source = new Source();
    class Service {
      @Cached({ maxWait: '1s' }) async find() {
        return source.load();
      }
    }
    const { service, cache } = await serve(Service);
    jest.useFakeTimers();
    void service.find();
    const waiters = [service.find(), service.find()];
    await cache.clear();
    await jest.advanceTimersByTimeAsync(1000);
    expect(source.loads).toHaveLength(2);
    source.loads[1].resolve('new');
    expect(await Promise.all(waiters)).toEqual(['new', 'new']);
  });
});
