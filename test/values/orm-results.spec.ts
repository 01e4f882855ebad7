import 'reflect-metadata';
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import type { Collection, MikroORM, Ref } from '@mikro-orm/postgresql';
import { defer, firstValueFrom, lastValueFrom, type Observable, startWith, toArray } from 'rxjs';
import { Cached, CachedBatch, CachePut, UnstorableValueError } from '../../lib/index.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { useApps } from '../support/cached-app.js';
import { cachedFunction, load } from '../support/cached-function.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { startRedis } from '../support/redis.js';

const { PGlite } = load('@electric-sql/pglite') as typeof import('@electric-sql/pglite');
const { PGLiteSocketServer } = load(
  '@electric-sql/pglite-socket',
) as typeof import('@electric-sql/pglite-socket');
const mikro = load('@mikro-orm/postgresql') as typeof import('@mikro-orm/postgresql');
const { Sequelize, DataTypes } = load('sequelize') as typeof import('sequelize');
const { PrismaPg } = load('@prisma/adapter-pg') as typeof import('@prisma/adapter-pg');
const mongoose = load('mongoose') as typeof import('mongoose');
const typeorm = load('typeorm') as typeof import('typeorm');

const stores = useMemoryAndRedis();
const db = new PGlite();
const server = new PGLiteSocketServer({ db, port: 0, maxConnections: 20 });
let url: string;

beforeAll(async () => {
  await db.exec(`
    create table author (id int primary key, name text, city text);
    create table book (id int primary key, author_id int);
    create table "Product" (id int primary key, name text, price numeric);
    insert into author values (1, 'Ada', 'London'), (2, 'Grace', 'New York');
    insert into book values (1, 1);
    insert into "Product" values (1, 'Pen', 12345678901234567890.5)`);
  await server.start();
  url = `postgres://postgres@${server.getServerConn()}/postgres`;
});
afterAll(async () => {
  await server.stop();
  await db.close();
});

const warning = (text: RegExp) => [expect.stringMatching(text)];
const distinct = (values: readonly unknown[]) => new Set(values).size;

describe('MikroORM', () => {
  class Author {
    declare id: number;
    declare name: string;
    declare city: string;
    declare books: Collection<Book>;
  }
  class Book {
    declare id: number;
    declare author: Ref<Author>;
  }
  const id = { type: 'number', primary: true } as const;
  const entities = [
    new mikro.EntitySchema<Author>({
      class: Author,
      properties: {
        ...{ id, name: { type: 'string' }, city: { type: 'string' } },
        books: { kind: '1:m', entity: () => Book, mappedBy: 'author' },
      },
    }),
    new mikro.EntitySchema<Book>({
      class: Book,
      properties: { id, author: { kind: 'm:1', entity: () => Author, ref: true } },
    }),
  ];
  const WARNING = warning(/is not cached: .*MikroORM entity.*wrap\(entity\)\.toObject\(\)/);
  let orm: MikroORM;
  const findAuthor = (id = 1) => orm.em.fork().findOneOrFail(Author, id, { populate: ['books'] });

  beforeAll(async () => {
    const options = { clientUrl: url, pool: { min: 0, max: 1 }, ensureDatabase: false };
    orm = await mikro.MikroORM.init({ entities, ...options, allowGlobalContext: true });
  });
  afterAll(() => orm.close());

  describe.each(stores)('on %s', (_name, store) => {
    const apps = useApps(() => ({ store: store() }));

    it('saves the change of each request, and shows no other request an unsaved one', async () => {
      await db.exec(`update author set name = 'Grace', city = 'New York' where id = 2`);
      const { find } = await cachedFunction(apps, () => orm.em.findOneOrFail(Author, 2));
      const request = (change: Partial<Author>, flush = true) =>
        mikro.RequestContext.create(orm.em, async () => {
          Object.assign(await find(), change);
          if (flush) await orm.em.flush();
        });
      await Promise.all([request({ name: 'Unsaved' }, false), request({ city: 'Oslo' })]);
      const saved = async () => (await db.query('select name, city from author where id = 2')).rows;
      expect(await saved()).toEqual([{ name: 'Grace', city: 'Oslo' }]);
      await request({ name: 'Edith' });
      expect(await saved()).toEqual([{ name: 'Edith', city: 'Oslo' }]);
      expect(apps.logs.warn).toEqual(WARNING);
    });

    class Page {
      readonly hasNext = () => false;
      constructor(readonly items: unknown[]) {}
    }
    class Row {
      constructor(readonly author: Author) {}
    }

    it.each<[string, (author: Author) => unknown]>([
      ['in an array in a Map', (author) => ({ byId: new Map([[1, [author]]]) })],
      ['in a page that has a function', (author) => new Page([new Row(author)])],
      ['as a reference', (author) => mikro.ref(author)],
      ['as a collection', (author) => author.books],
      ['spread with its collection', (author) => ({ ...author })],
    ])('gives nobody else an entity %s', async (_, shape) => {
      const { findThrice, method } = await cachedFunction(apps, () => findAuthor().then(shape));
      await findThrice();
      expect(method).toHaveBeenCalledTimes(3);
      expect(apps.logs.warn).toEqual(WARNING);
    });

    it.each([{ isolation: 'reference' }, { isolation: 'freeze' }, { ttl: 0 }, { unless: Boolean }])(
      'gives nobody else an entity with %o',
      async (options) => {
        const { findThrice } = await cachedFunction(apps, findAuthor, options);
        const authors = await findThrice();
        expect([distinct(authors), authors.some(Object.isFrozen)]).toEqual([3, false]);
        expect(apps.logs.warn).toEqual(WARNING);
      },
    );

    it('caches what the warning recommends', async () => {
      const { findThrice, method } = await cachedFunction(apps, async () => {
        const author = await findAuthor();
        return [mikro.wrap(author).toObject(), mikro.serialize(author)];
      });
      const [first, , last] = await findThrice();
      expect(last).toEqual(first);
      expect([method.mock.calls.length, apps.logs.warn]).toEqual([1, []]);
    });

    it('gives nobody else an entity from an Observable, a batch or @CachePut', async () => {
      class Authors {
        @Cached() watch(): Observable<Author> {
          return defer(() => findAuthor());
        }
        @Cached() async findOne(id: number): Promise<Author> {
          return await findAuthor(id);
        }
        @CachedBatch({ method: 'findOne', id: (author: Author) => author.id })
        async findMany(ids: number[]): Promise<Author[]> {
          return await orm.em.fork().find(Author, ids);
        }
        @CachePut({ method: 'findOne', args: (id) => [id] })
        async update(id: number): Promise<Author> {
          return await findAuthor(id);
        }
      }
      const { service } = await apps.serve(Authors);
      const all = () => [
        firstValueFrom(service.watch()),
        service.findMany([1]),
        service.findOne(1),
      ];
      const first = [...(await Promise.all([...all(), ...all()])), await service.update(1)];
      expect(distinct([...first, ...(await Promise.all(all()))].flat())).toBe(10);
      expect(apps.logs.warn).toEqual([...WARNING, ...WARNING]);
    });

    it('gives nobody else an entity that an Observable emits after other values', async () => {
      class Authors {
        @Cached() watch(): Observable<Author | null> {
          return defer(() => findAuthor()).pipe(startWith(null));
        }
      }
      const { service } = await apps.serve(Authors);
      const values = () => lastValueFrom(service.watch().pipe(toArray()));
      const results = await Promise.all([values(), values(), values()]);
      expect(results.map((all) => all.map((one) => one?.id))).toEqual(
        Array(3).fill([undefined, 1]),
      );
      expect(distinct(results.map(([, author]) => author))).toBe(3);
    });

    it('keeps an entity out of plain entries, and drops the value that it was to replace', async () => {
      const { cache } = await apps.start([]);
      const loaded = () => cache.getOrLoad('author', findAuthor, { ttl: '1m' });
      expect(distinct([...(await Promise.all([loaded(), loaded()])), await loaded()])).toBe(3);
      await cache.set('author', 'old', { ttl: '1m' });
      await cache.set('author', await findAuthor(), { ttl: '1m' });
      expect(await cache.get('author')).toBeUndefined();
      const added = cache.add('author', await findAuthor(), { ttl: '1m' });
      await expect(added).rejects.toThrow(UnstorableValueError);
      expect(apps.logs.warn).toEqual(WARNING);
    });
  });

  describe('as a client', () => {
    const apps = useApps();

    it('is still shared, whatever its identity map holds', async () => {
      await orm.em.findOneOrFail(Author, 1);
      const { findThrice, method } = await cachedFunction(apps, () => orm);
      expect([distinct(await findThrice()), method.mock.calls.length]).toEqual([1, 1]);
      expect(apps.logs.warn).toEqual(warning(/the same \w*MikroORM/));
    });
  });

  describe('on a Redis that is down', () => {
    const apps = useApps();

    it('gives no waiting call an entity', async () => {
      const redis = await startRedis();
      const store = redisStore({ url: redis.url, prefix: 'down', timeout: 50 });
      const { findThrice } = await cachedFunction(apps, findAuthor, {}, { store });
      await redis.stop();
      expect(distinct(await findThrice())).toBe(3);
      expect(apps.logs.warn).toEqual(expect.arrayContaining(WARNING));
    });
  });
});

describe.each(stores)('Mongoose on %s', (name, store) => {
  const apps = useApps(() => ({ store: store() }));
  const connection = mongoose.createConnection();
  const Owner = connection.model('Owner', new mongoose.Schema({ name: String }));
  const Pet = connection.model(
    'Pet',
    new mongoose.Schema({
      name: String,
      tags: [String],
      toys: [new mongoose.Schema({ name: String })],
      scores: { type: Map, of: Number },
      home: { city: String },
      owner: { type: mongoose.Types.ObjectId, ref: 'Owner' },
    }),
  );
  const _id = new mongoose.Types.ObjectId();
  const row = () => ({
    ...{ _id, name: 'Rex', tags: ['dog'], toys: [{ _id, name: 'Ball' }] },
    ...{ scores: { speed: 1 }, home: { city: 'Oslo' }, owner: _id },
  });
  const WARNING = warning(/is not cached: .*Mongoose document.*\.lean\(\)/);

  // Only the driver's collections are replaced.
  const updateOne = jest.fn((..._: unknown[]) => Promise.resolve({ matchedCount: 1 }));
  Object.assign(Pet.collection, { findOne: () => Promise.resolve(row()), updateOne });
  const owners = { toArray: () => Promise.resolve([{ _id, name: 'Ann' }]) };
  Object.assign(Owner.collection, { find: () => owners });
  for (const { collection } of [Pet, Owner]) Object.assign(collection, { buffer: false });
  Object.assign(connection, { _waitForConnect: () => Promise.resolve() });
  const findPet = () => Pet.findById(_id).populate('owner').orFail().exec();

  it.each(['copy', 'reference', 'freeze'])(
    'gives concurrent edits a document each, with %s',
    async (isolation) => {
      updateOne.mockClear();
      const { find } = await cachedFunction(apps, findPet, { isolation });
      const edit = async (change: object) => (await find()).set(change).save();
      const pets = await Promise.all([edit({ name: 'Max' }), edit({ 'home.city': 'Bergen' })]);
      expect(pets.map((pet) => `${pet.name} ${pet.home?.city}`)).toEqual([
        'Max Oslo',
        'Rex Bergen',
      ]);
      expect(updateOne.mock.calls.map(([, update]) => update)).toEqual([
        { $set: { name: 'Max' } },
        { $set: { 'home.city': 'Bergen' } },
      ]);
      expect(apps.logs.warn).toEqual(WARNING);
    },
  );

  it.each<[string, (pet: Awaited<ReturnType<typeof findPet>>) => unknown]>([
    ['an array', (pet) => pet.tags],
    ['a subdocument', (pet) => pet.toys[0]],
    ['a Map', (pet) => pet.scores],
    ['a nested path', (pet) => pet.home],
  ])('shares no part of a document, such as %s', async (_, partOf) => {
    const part = async () => ({ part: partOf(await findPet()) });
    const { findThrice } = await cachedFunction(apps, part);
    expect(distinct((await findThrice()).map(({ part }) => part))).toBe(3);
    expect(apps.logs.warn).toEqual(WARNING);
  });

  it('gives each caller a document of its own when it has no array', async () => {
    const { findThrice, method } = await cachedFunction(apps, () => Owner.hydrate({ _id }));
    const [first, ...others] = await findThrice();
    first.name = 'Bob';
    expect(others.map((owner) => owner.isModified())).toEqual([false, false]);
    expect(method).toHaveBeenCalledTimes(name === 'memory' ? 1 : 3);
  });

  it('caches what the warning recommends', async () => {
    const plain = async () => [await Pet.findById(_id).lean(), (await findPet()).toObject()];
    const { findThrice, method } = await cachedFunction(apps, plain);
    expect(distinct((await findThrice()).map((pets) => JSON.stringify(pets)))).toBe(1);
    expect([method.mock.calls.length, apps.logs.warn]).toEqual([1, []]);
  });
});

describe.each(stores)('Sequelize on %s', (_name, store) => {
  const apps = useApps(() => ({ store: store() }));
  let sequelize: InstanceType<typeof Sequelize>;
  const findAuthor = (include: string[]) =>
    sequelize.models.author.findByPk(1, { include, rejectOnEmpty: true });

  beforeAll(() => {
    const define = { timestamps: false, freezeTableName: true };
    sequelize = new Sequelize(url, { logging: false, define, pool: { max: 1 } });
    const Author = sequelize.define('author', { name: DataTypes.TEXT });
    Author.hasMany(sequelize.define('book', {}), { as: 'books', foreignKey: 'author_id' });
  });
  afterAll(() => sequelize.close());

  it('gives nobody else a row with "include"', async () => {
    const { findThrice } = await cachedFunction(apps, () => findAuthor(['books']));
    expect(distinct(await findThrice())).toBe(3);
    expect(apps.logs.warn).toEqual(warning(/is not cached: .*Sequelize row.*plain: true/));
  });

  it('copies a row without "include", and what the warning recommends', async () => {
    const rows = async () =>
      [await findAuthor([]), (await findAuthor(['books'])).get({ plain: true })] as const;
    const { findThrice, method } = await cachedFunction(apps, rows);
    const authors = (await findThrice()).map(([author]) => author);
    authors[1].set('name', 'Edith');
    expect(authors.map((author) => author.changed())).toEqual([false, ['name'], false]);
    expect([method.mock.calls.length, apps.logs.warn]).toEqual([1, []]);
  });
});

describe('Prisma', () => {
  interface Product {
    name: string;
    label?: string;
    price: { plus(n: number): { toFixed(): string } };
  }
  interface Client {
    product: { findMany(): Promise<Product[]> };
    $extends(extension: object): Client;
    $disconnect(): Promise<void>;
  }
  let prisma: Client;
  let extended: Client;

  // The fixture is the configuration that `prisma generate` writes for its `inlineSchema`.
  beforeAll(() => {
    const runtime = '@prisma/client/runtime';
    const compiler = `${runtime}/query_compiler_fast_bg.postgresql`;
    const { wasm } = load(`${compiler}.wasm-base64.js`) as { wasm: string };
    const { WebAssembly } = globalThis as unknown as {
      WebAssembly: { compile(bytes: Buffer): Promise<unknown> };
    };
    const { getPrismaClient } = load(`${runtime}/client`) as {
      getPrismaClient: (config: object) => new (options: object) => Client;
    };
    const config = readFileSync(new URL('fixtures/prisma-config.json', import.meta.url), 'utf8');
    const PrismaClient = getPrismaClient({
      ...(JSON.parse(config) as object),
      compilerWasm: {
        getRuntime: () => Promise.resolve(load(`${compiler}.js`)),
        getQueryCompilerWasmModule: () => WebAssembly.compile(Buffer.from(wasm, 'base64')),
        importName: './query_compiler_fast_bg.js',
      },
    });
    prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString: url, max: 1 }) });
    const label = { needs: { name: true }, compute: ({ name }: Product) => `A ${name}` };
    extended = prisma.$extends({ result: { product: { label } } });
  });
  afterAll(() => prisma.$disconnect());

  describe.each(stores)('on %s', (_name, store) => {
    const apps = useApps(() => ({ store: store() }));

    it('caches a row with a Decimal as it is', async () => {
      const { findThrice, method } = await cachedFunction(apps, () => prisma.product.findMany());
      const [[first], , [last]] = await findThrice();
      expect(last.price.constructor).toBe(first.price.constructor);
      expect(JSON.stringify(last)).toContain('12345678901234567890.5');
      expect(last.price.plus(1).toFixed()).toBe(first.price.plus(1).toFixed());
      expect([method.mock.calls.length, apps.logs.warn]).toEqual([1, []]);
    });

    it('gives nobody else a result of $extends', async () => {
      const { findThrice } = await cachedFunction(apps, () => extended.product.findMany());
      const products = (await findThrice()).flat();
      expect([distinct(products), products[2].label]).toEqual([3, 'A Pen']);
      expect(apps.logs.warn).toEqual(warning(/is not cached: .*\$extends/));
    });
  });

  describe('as a client', () => {
    const apps = useApps();

    it('is still shared, extended or not', async () => {
      const clients = () => [prisma, extended, prisma.product, extended.product];
      const { findThrice, method } = await cachedFunction(apps, clients);
      expect([distinct((await findThrice()).flat()), method.mock.calls.length]).toEqual([4, 1]);
      expect(apps.logs.warn).toEqual(warning(/the same Proxy/));
    });
  });
});

describe.each(stores)('TypeORM on %s', (_name, store) => {
  const apps = useApps(() => ({ store: store() }));

  it('gives nobody else an entity that declares a lazy relation', async () => {
    class Post {
      declare id: number;
      declare parent: Promise<Post | null>;
    }
    const schema = new typeorm.EntitySchema<Post>({
      ...{ name: 'Post', target: Post, columns: { id: { type: Number, primary: true } } },
      relations: { parent: { type: 'many-to-one', target: 'Post', lazy: true } },
    });
    const source = new typeorm.DataSource({ type: 'sqljs', entities: [schema], synchronize: true });
    await source.initialize();
    try {
      await source.manager.insert(Post, { id: 1 });
      const { findThrice } = await cachedFunction(apps, () => source.manager.find(Post));
      const posts = (await findThrice()).flat();
      expect([distinct(posts), await posts[2].parent]).toEqual([3, null]);
      expect(apps.logs.warn).toEqual(warning(/is not cached: .*TypeORM entity with a lazy/));
    } finally {
      await source.destroy();
    }
  });
});
