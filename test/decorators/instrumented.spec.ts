import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import {
  Controller,
  Get,
  type INestApplication,
  Inject,
  Module,
  type Provider,
  Scope,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { createObserveModule } from '@nestjs/observe';
import {
  Cached,
  CacheEvict,
  CacheModule,
  CacheResponse,
  CacheService,
  type StoreRecipe,
} from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';
import { useMemoryAndRedis } from '../support/each-store.js';

const collector = createServer((request, response) =>
  request.resume().on('end', () => response.end('{}')),
);
beforeAll(() => once(collector.listen(0, '127.0.0.1'), 'listening'));
afterAll(() => void collector.close().closeAllConnections());

function services() {
  const table = { version: 1, loads: 0 };
  class Plain {
    arrow = (id: number) => this.find(id);
    @Cached({ scope: 'shared' }) async find(_id: number) {
      table.loads++;
      return table.version;
    }
    @CacheEvict({ method: 'find', args: (id) => [id] }) async update(_id: number) {
      table.version++;
    }
  }
  class WithPrivate extends Plain {
    #unit = 1;
    get unit() {
      return this.#unit;
    }
  }
  class Frozen extends WithPrivate {
    override arrow = Object.assign((id: number) => this.find(id), { callable: true });
    constructor() {
      super();
      Object.freeze(this);
    }
  }
  return { table, Plain, WithPrivate, Frozen };
}
type Service = InstanceType<ReturnType<typeof services>['Plain']>;

describe.each(useMemoryAndRedis())(
  'a provider that Nest wraps in a proxy, on %s',
  (name, store) => {
    const { logs, serve } = useApps();
    const open: INestApplication[] = [];
    afterEach(() => Promise.all(open.splice(0).map((app) => app.close())));

    async function start(providers: Provider[], recipe: StoreRecipe, wrapper: string) {
      @Controller()
      class Rows {
        constructor(@Inject('rows') private readonly rows: Service) {}
        @Get() async read() {
          return [await this.rows.find(1), await this.rows.arrow(1)];
        }
        @Get('route') @CacheResponse() route() {
          return Math.random();
        }
        @Get('update') update() {
          return this.rows.update(1);
        }
      }
      const { ObserveModule, ObserveInstrument } = createObserveModule();
      const endpoint = `http://127.0.0.1:${(collector.address() as AddressInfo).port}`;
      const observing = wrapper === '@nestjs/observe';
      @Module({
        imports: [
          CacheModule.forRoot({ store: recipe }),
          ...(observing
            ? [ObserveModule.forRoot({ appKey: 'k', appSecret: 's', serviceId: 'test', endpoint })]
            : []),
        ],
        controllers: [Rows],
        providers,
      })
      class App {}
      const bare = {
        instanceDecorator: (one: unknown) =>
          Reflect.has(Object(one), 'arrow') ? new Proxy(one as object, {}) : one,
      };
      const app = await NestFactory.create(App, {
        logger: false,
        abortOnError: false,
        instrument: observing ? ObserveInstrument : bare,
      });
      open.push(app);
      await app.listen(0, '127.0.0.1');
      const url = await app.getUrl();
      return { app, get: async (path = '') => (await fetch(`${url}/${path}`)).text() };
    }

    type Classes = ReturnType<typeof services>;
    const OBSERVE = '@nestjs/observe';
    it.each<[string, string, (classes: Classes) => Provider[]]>([
      [OBSERVE, 'an arrow property', ({ Plain }) => [{ provide: 'rows', useClass: Plain }]],
      [
        OBSERVE,
        'a #private member',
        ({ WithPrivate }) => [{ provide: 'rows', useClass: WithPrivate }],
      ],
      [OBSERVE, 'a frozen instance', ({ Frozen }) => [{ provide: 'rows', useClass: Frozen }]],
      [OBSERVE, 'a factory', ({ Plain }) => [{ provide: 'rows', useFactory: () => new Plain() }]],
      [OBSERVE, 'a value', ({ Plain }) => [{ provide: 'rows', useValue: new Plain() }]],
      [
        OBSERVE,
        'request scope',
        ({ Plain }) => [{ provide: 'rows', useClass: Plain, scope: Scope.REQUEST }],
      ],
      ['a bare proxy', 'an arrow property', ({ Plain }) => [{ provide: 'rows', useClass: Plain }]],
      ['a bare proxy', 'an alias', ({ Plain }) => [Plain, { provide: 'rows', useExisting: Plain }]],
    ])('has one cache under %s, with %s', async (wrapper, _how, providers) => {
      const classes = services();
      const recipe = store();
      const one = await start(providers(classes), recipe, wrapper);
      const other = name === 'Redis' ? await start(providers(classes), recipe, wrapper) : one;

      expect([await one.get(), await other.get()]).toEqual(['[1,1]', '[1,1]']);
      // Outside a request nothing is traced, and the method is called on the object behind the proxy.
      const service = await one.app.resolve<Service>('rows');
      expect([await service.find(1), classes.table.loads]).toEqual([1, 1]);

      await other.get('update');
      expect([await one.get(), await service.find(1)]).toEqual(['[2,2]', 2]);
      expect(await one.app.get(CacheService).of(service, 'find').inspect(1)).toMatchObject({
        value: 2,
      });
      expect(await one.get('route?a=1&b=2')).toBe(await one.get('route?b=2&a=1'));
      expect([classes.table.loads, logs.warn]).toEqual([2, []]);
    });

    it('says so when a copy of a provider cannot use its shared store', async () => {
      const { service } = await serve(services().Plain, { store: store() });
      await (Object.create(service) as Service).find(1);
      expect(logs.warn).toEqual(
        name === 'Redis' ? [expect.stringContaining('an instance that Nest does not hold')] : [],
      );
    });
  },
);
