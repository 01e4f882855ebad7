import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, it } from '@jest/globals';
import {
  Controller,
  Get,
  Injectable,
  Module,
  type OnModuleInit,
  Scope,
  SetMetadata,
} from '@nestjs/common';
import { ContextIdFactory, LazyModuleLoader } from '@nestjs/core';
import { Cron, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import { ApiOperation } from '@nestjs/swagger';
import { Cached, CacheEvict } from '../../lib/index.js';
import { fileStore } from '../../lib/stores/file/index.js';
import { useApps } from '../support/cached-app.js';
import { useDirectories } from '../support/directories.js';
import { Source } from '../support/source.js';

const { start, serve, logs } = useApps();
const directory = useDirectories();

class Counter {
  runs = 0;
  constructor(readonly label = '') {}
  @Cached() async find() {
    return `${this.label}${++this.runs}`;
  }
}

const twice = async (counter: Counter) => [await counter.find(), await counter.find()];

function namesake(label: string) {
  class Users {
    @Cached() async find() {
      return label;
    }
  }
  return Users;
}

describe('providers', () => {
  it('keeps apart subclasses, namesakes and two providers of one class', async () => {
    class Cats extends Counter {
      constructor() {
        super('cat');
      }
    }
    class Dogs extends Counter {
      constructor() {
        super('dog');
      }
    }
    const [A, B] = [namesake('a'), namesake('b')];
    const app = await start([
      Cats,
      Dogs,
      A,
      B,
      { provide: 'made', useFactory: async () => new Counter('made') },
      { provide: Symbol.for('given'), useValue: new Counter('given') },
      { provide: 'class', useClass: Cats },
      { provide: 'alias', useExisting: Dogs },
    ]);
    const results = [];
    for (const token of [Cats, Dogs, A, B, 'made', Symbol.for('given'), 'class', 'alias']) {
      results.push((await twice(app.get(token))).join());
    }
    expect(results).toEqual([
      'cat1,cat1',
      'dog1,dog1',
      'a,a',
      'b,b',
      'made1,made1',
      'given1,given1',
      'cat1,cat1',
      'dog1,dog1',
    ]);
    expect(Object.keys(app.cache.stats().caches).sort()).toEqual([
      'Cats.find',
      'Cats[class].find',
      'Counter[given].find',
      'Counter[made].find',
      'Dogs.find',
      'Users.find',
      'Users.find#2',
    ]);
  });

  it('fails at start-up, asking for a name, where a shared store cannot tell two apart', async () => {
    const store = fileStore({ directory: directory() });
    await expect(start([namesake('a'), namesake('b')], { store })).rejects.toThrow(
      /"Users.find".*"name"/,
    );
  });

  it('shares one cache between methods of one name, and keeps versions apart', async () => {
    class Service {
      @Cached({ name: 'users' }) async a() {
        return 'a';
      }
      @Cached({ name: 'users' }) async b() {
        return 'b';
      }
      @Cached({ name: 'users', version: 2 }) async c() {
        return 'c';
      }
    }
    const { service } = await serve(Service);
    expect([await service.a(), await service.b(), await service.c()]).toEqual(['a', 'a', 'c']);
  });

  it('refuses two limits for one name', async () => {
    class Service {
      @Cached({ name: 'users', max: 1 }) a() {}
      @Cached({ name: 'users', max: 2 }) b() {}
    }
    await expect(serve(Service)).rejects.toThrow(
      /Service.b: "max" is 2, but the cache "users" has 1/,
    );
  });

  it('lets a cached override call its cached super, and invalidates both', async () => {
    class Loud extends Counter {
      @Cached() override async find() {
        return `${await super.find()}!`;
      }
    }
    const { service, cache } = await serve(Loud);
    expect(await twice(service)).toEqual(['1!', '1!']);
    await cache.of(service, 'find').invalidate();
    expect(await service.find()).toBe('2!');
  });

  it('works on controllers, through this, and from onModuleInit', async () => {
    @Controller()
    class Warm extends Counter implements OnModuleInit {
      constructor() {
        super('warm');
      }
      async onModuleInit() {
        await this.find();
      }
    }
    const app = await start([], {}, { controllers: [Warm] });
    expect(await app.get(Warm).find()).toBe('warm1');
    expect(app.cache.stats().caches['Warm.find']).toMatchObject({ hits: 1, misses: 1 });
  });

  it('binds an instance that called its method in its constructor or its factory', async () => {
    class Eager extends Counter {
      first = this.find();
    }
    const app = await start([Eager, { provide: 'made', useFactory: () => new Eager() }]);
    for (const token of [Eager, 'made']) await twice(app.get(token));
    const { caches } = app.cache.stats();
    expect([caches['Eager.find'].hits, caches['Eager[made].find'].hits]).toEqual([1, 1]);
  });

  it('works in a lazily loaded module', async () => {
    @Module({ providers: [Counter, { provide: 'made', useFactory: () => new Counter() }] })
    class Lazy {}
    const app = await start([]);
    const lazy = await app.get(LazyModuleLoader).load(() => Lazy);
    for (const token of [Counter, 'made']) expect(await twice(lazy.get(token))).toEqual(['1', '1']);
    expect(app.cache.stats()).toMatchObject({ hits: 2, misses: 2 });
  });

  it('adds no property to an instance', async () => {
    const { service } = await serve(Counter);
    await service.find();
    expect(Reflect.ownKeys(service)).toEqual(Reflect.ownKeys(new Counter()));
  });
});

describe.each([Scope.REQUEST, Scope.TRANSIENT])('instances of scope %p', (scope) => {
  let version = 0;
  @Injectable({ scope })
  class Session {
    @Cached({ tags: 'own' }) async own() {
      return ++version;
    }
    @Cached({ scope: 'shared' }) async common() {
      return ++version;
    }
    @CacheEvict({ method: 'own', args: () => [] }) async change() {}
  }
  async function two() {
    const app = await start([Session]);
    const resolve = () => app.resolve(Session, ContextIdFactory.create());
    return { cache: app.cache, a: await resolve(), b: await resolve() };
  }

  it('have caches of their own, with one line on how to share', async () => {
    const { a, b } = await two();
    expect(await a.own()).toBe(await a.own());
    expect(await b.own()).not.toBe(await a.own());
    expect(await a.common()).toBe(await b.common());
    expect(logs.warn).toEqual([expect.stringMatching(/Session.own .*scope: 'shared'/)]);
  });

  it("lose an entry to another instance's eviction, to a tag and to clear", async () => {
    const { a, b, cache } = await two();
    for (const invalidate of [
      () => b.change(),
      () => cache.invalidateTags('own'),
      () => cache.clear(),
    ]) {
      const before = await a.own();
      await invalidate();
      expect(await a.own()).not.toBe(before);
    }
  });
});

describe('with no application', () => {
  class Shapes {
    static runs = 0;
    runs = 0;
    @Cached({ tags: 'shapes' }) static area(_side: number) {
      return ++this.runs;
    }
    @Cached({ partition: false }) static common() {
      return ++this.runs;
    }
    @Cached() get corners() {
      return [++this.runs];
    }
    @Cached() fibonacci(n: number): number {
      return n < 2 ? n : this.fibonacci(n - 1) + this.fibonacci(n - 2);
    }
  }

  it('caches static methods, getters and instances from new, each instance apart', async () => {
    expect(Shapes.area(1)).toBe(Shapes.area(1));
    const shapes = new Shapes();
    expect([shapes.corners, shapes.corners]).toEqual([[1], [1]]);
    expect(shapes.fibonacci(80)).toBe(23416728348467684);
    expect([await twice(new Counter('a')), await twice(new Counter('b'))]).toEqual([
      ['a1', 'a1'],
      ['b1', 'b1'],
    ]);
  });

  it("follows an open application's tags and its enabled", async () => {
    const { cache } = await start([]);
    const before = Shapes.area(1);
    await cache.invalidateTags('shapes');
    expect(Shapes.area(1)).toBe(before + 1);
    await start([], { enabled: false });
    expect(Shapes.area(1)).not.toBe(Shapes.area(1));
  });

  it('runs uncached while an open application has a partition, unless it says otherwise', async () => {
    const app = await start([], { partition: () => 'a' });
    expect(Shapes.area(1)).not.toBe(Shapes.area(1));
    expect(Shapes.common()).toBe(Shapes.common());
    expect(logs.warn).toEqual([
      expect.stringMatching(/Shapes.area is not cached: .*partition: false/),
    ]);
    await app.close();
    expect(Shapes.area(1)).toBe(Shapes.area(1));
  });
});

describe('applications and tenants', () => {
  it('keeps two applications apart', async () => {
    const [a, b] = [await serve(Counter), await serve(Counter)];
    b.service.runs = 10;
    expect([await a.service.find(), await b.service.find()]).toEqual(['1', '11']);
    await a.cache.clear();
    expect([await a.service.find(), await b.service.find()]).toEqual(['2', '11']);
  });

  it('starts afresh for a value that one application after another provides', async () => {
    const useValue = new Counter();
    for (const run of ['1', '2']) {
      const app = await start([{ provide: Counter, useValue }]);
      expect(await twice(useValue)).toEqual([run, run]);
      await app.close();
    }
  });

  it('keeps two tenants apart while their loads overlap, and caches nothing for none', async () => {
    const tenant = new AsyncLocalStorage<string>();
    const source = new Source();
    class Service {
      @Cached() async find() {
        return source.load();
      }
    }
    const { service } = await serve(Service, { partition: () => tenant.getStore() });
    const both = () => Promise.all(['a', 'b'].map((id) => tenant.run(id, () => service.find())));
    const overlapping = both();
    source.loads[1].resolve('of b');
    source.loads[0].resolve('of a');
    expect([await overlapping, await both()]).toEqual(Array(2).fill(['of a', 'of b']));
    for (const value of [1, 2])
      expect(await source.answering(() => service.find(), value)).toBe(value);
    tenant.disable();
  });
});

describe("other decorators' work", () => {
  @Controller()
  class Reports {
    @Get('a')
    @SetMetadata('role', 'admin')
    @ApiOperation({ summary: 'A' })
    @Cron('0 0 1 1 *', { name: 'above' })
    @Cached()
    async above(_id: string): Promise<void> {}

    @Cached()
    @CacheEvict({ tags: 'x' })
    @Get('a')
    @SetMetadata('role', 'admin')
    @ApiOperation({ summary: 'A' })
    @Cron('0 0 1 1 *', { name: 'below' })
    async below(_id: string): Promise<void> {}
  }

  it.each(['above', 'below'] as const)(
    'survives %s ours, with the name and the types',
    async (name) => {
      const method = Reports.prototype[name];
      expect([method.name, method.length, method.constructor.name]).toEqual([
        name,
        1,
        'AsyncFunction',
      ]);
      expect(['path', 'role'].map((key) => Reflect.getMetadata(key, method))).toEqual([
        'a',
        'admin',
      ]);
      expect(Reflect.getMetadata('swagger/apiOperation', method)).toMatchObject({ summary: 'A' });
      expect(Reflect.getMetadata('design:paramtypes', Reports.prototype, name)).toEqual([String]);
      const app = await start([Reports], {}, { imports: [ScheduleModule.forRoot()] });
      expect(app.get(SchedulerRegistry).doesExist('cron', name)).toBe(true);
    },
  );
});
