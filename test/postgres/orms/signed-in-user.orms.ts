import 'reflect-metadata';
import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import type { Collection, EntityManager, FlushMode, MikroORM, Ref } from '@mikro-orm/postgresql';
import { Controller, Get, Inject, type INestApplication, Param } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { build } from 'esbuild';
import { Cached, CacheModule, type CacheModuleOptions, CacheResponse } from '../../../lib/index.js';
import { redisStore } from '../../../lib/stores/redis/index.js';
import { useApps } from '../../support/cached-app.js';
import {
  type RedisGroup,
  type RedisServer,
  startCluster,
  startRedis,
} from '../../support/redis.js';
import { load, SCHEMA } from './adapters/adapter.js';
import { following, poolSize, ROWS, useDatabases } from './harness.js';

const mikro = load('@mikro-orm/postgresql') as typeof import('@mikro-orm/postgresql');
const { EntitySchema, RequestContext, wrap } = mikro;
const createDatabase = useDatabases();
const { logs } = useApps();

const TABLES = `${SCHEMA}; ${ROWS};
  create table team (id int primary key, name text not null);
  insert into team values (1, 'Team 1');
  alter table author add bio text default 'Bio', add settings jsonb default '{"theme": "dark"}',
    add seen timestamptz default now(), add address_city text default 'Oslo',
    add team_id int default 1 references team;
  create table card (id int primary key);
  insert into card values (1);
  alter table author add card_id int unique references card;
  update author set card_id = 1 where id = 1;
  create table review (id int primary key, author_id int not null references author);
  insert into review values (1, 1)`;

interface Team {
  id: number;
  name: string;
}
interface Card {
  id: number;
  owner?: User;
}
interface User {
  id: number;
  name: string;
  bio: string | null;
  settings: { theme: string };
  seen: Date;
  address: { city: string };
  team: Team;
  card: Card | null;
  articles: Collection<Article>;
}
interface Article {
  id: number;
  title: string;
  author: User;
}
interface Review {
  id: number;
  author: Ref<User>;
}

const id = { type: 'number', primary: true } as const;
const text = { type: 'text' } as const;
const Address = new EntitySchema<User['address']>({
  ...{ name: 'Address', embeddable: true },
  properties: { city: text },
});
const Teams = new EntitySchema<Team>({ name: 'Team', properties: { id, name: text } });
const Cards = new EntitySchema<Card>({
  name: 'Card',
  properties: { id, owner: { kind: '1:1', entity: 'Author', mappedBy: 'card' } },
});
const Users = new EntitySchema<User>({
  name: 'Author',
  properties: {
    ...{ id, name: text, bio: { ...text, nullable: true } },
    ...{ settings: { type: 'json' }, seen: { type: 'Date' } },
    address: { kind: 'embedded', entity: 'Address' },
    team: { kind: 'm:1', entity: 'Team' },
    card: { kind: '1:1', entity: 'Card', owner: true, inversedBy: 'owner', nullable: true },
    articles: { kind: '1:m', entity: 'Article', mappedBy: 'author' },
  },
});
const Articles = new EntitySchema<Article>({
  name: 'Article',
  properties: { id, title: text, author: { kind: 'm:1', entity: 'Author' } },
});
const Reviews = new EntitySchema<Review>({
  name: 'Review',
  properties: { id, author: { kind: 'm:1', entity: 'Author', ref: true } },
});

const toObject = (entity: object | null) => entity && wrap(entity).toObject();
const SELECT_IN = { strategy: 'select-in' } as const;

/** Each of them meets user 1, who has written article 1 and review 1. */
const READS = {
  join: async (em) => toObject(await em.findOne(Articles, 1, { populate: ['author'] })),
  'second query': async (em) =>
    toObject(await em.findOne(Articles, 1, { populate: ['author'], ...SELECT_IN })),
  'nested relation': async (em) =>
    toObject(await em.findOne(Articles, 1, { populate: ['author.team'], ...SELECT_IN })),
  'some fields': async (em) =>
    (await em.findOneOrFail(Articles, 1, { fields: ['author.name'] })).author.name,
  'query builder': async (em) =>
    toObject(
      await em
        .createQueryBuilder(Articles, 'a')
        .select('*')
        .joinAndSelect('a.author', 'u')
        .where({ id: 1 })
        .getSingleResult(),
    ),
  'by id': async (em) => toObject(await em.findOne(Users, 1)),
  list: async (em) => (await em.findAll(Users, { orderBy: { id: 'asc' } })).map(toObject),
  'joined collection': async (em) =>
    toObject(await em.findOne(Users, 1, { populate: ['articles'] })),
  'loaded collection': async (em) => {
    const user = await em.findOneOrFail(Users, 1);
    return [user.name, (await user.articles.loadItems()).map(({ title }) => title)];
  },
  'loaded reference': async (em) =>
    (await (await em.findOneOrFail(Reviews, 1)).author.load())?.name,
  // These show no more of the user than the id, or have not asked for what they use.
  'only the id': async (em) => toObject(await em.findOne(Articles, 1)),
  'plain reference': async (em) => ({ name: (await em.findOneOrFail(Articles, 1)).author.name }),
  'other fields': async (em) => toObject(await em.findOne(Users, 1, { fields: ['bio'] })),
  role: async (em) => ({ role: ((await em.findOneOrFail(Users, 1)) as WithRole).role }),
  'team of the user': async (em) => ({ name: (await em.findOneOrFail(Users, 1)).team.name }),
  transaction: (em) => em.transactional(async (inner) => toObject(await inner.findOne(Users, 1))),
  'owner of a card': async (em) => ({ name: em.getReference(Cards, 1).owner?.name }),
  'user and team': async (em) => {
    await em.findOne(Teams, 1);
    return toObject(await em.findOne(Users, 1));
  },
  'beside other code': async (em) => {
    const { author } = await em.findOneOrFail(Articles, 1);
    await beside(em);
    return { name: author.name };
  },
} satisfies Record<string, (em: EntityManager) => Promise<unknown>>;
type Read = keyof typeof READS;
const SHOWING_THE_NAME = Object.keys(READS).slice(0, 10) as Read[];

/** A guard may put properties of its own on the user. */
type WithRole = User & { role?: string };
type Guard = (em: EntityManager, id: number) => Promise<unknown>;
const signIn = (em: EntityManager, user: number) => em.findOneOrFail(Users, user);
const after =
  (work: (user: WithRole, em: EntityManager) => unknown): Guard =>
  async (em, user) =>
    work(await signIn(em, user), em);

let orm: MikroORM;
let url: string;
let app: INestApplication;
let guard: Guard;
/** A header would be a part of a route's key, and the users have to share the entries. */
let signedIn: number;
let beside: (em: EntityManager) => Promise<unknown>;
let loads: number;

class Reads {
  @Cached() read(name: Read) {
    loads++;
    return READS[name](orm.em);
  }
}

@Controller()
class Routes {
  constructor(@Inject(Reads) private readonly reads: Reads) {}

  @Get('method/:name') async method(@Param('name') name: Read) {
    return [await this.reads.read(name)];
  }

  @Get('uncached/:name') async uncached(@Param('name') name: Read) {
    return [await READS[name](orm.em.fork())];
  }

  @Get('route/:name') @CacheResponse() async route(@Param('name') name: Read) {
    loads++;
    return [await READS[name](orm.em)];
  }

  @Get('both/:name') @CacheResponse() async both(@Param('name') name: Read) {
    return [await this.reads.read(name)];
  }

  /** The platform serializes these entities. */
  @Get('entity/join') @CacheResponse() async entity() {
    loads++;
    return [await orm.em.findOne(Articles, 1, { populate: ['author'] })];
  }
}

async function start(options: CacheModuleOptions = {}) {
  const module = await Test.createTestingModule({
    imports: [CacheModule.forRoot({ ...following(), ...options })],
    providers: [Reads],
    controllers: [Routes],
  }).compile();
  app = module.createNestApplication({ forceCloseConnections: true });
  app.use((_request: unknown, _response: unknown, next: () => void) =>
    RequestContext.create(orm.em, next),
  );
  app.useGlobalGuards({
    async canActivate(context) {
      const { url: path } = context.switchToHttp().getRequest();
      if (!path.startsWith('/uncached')) await guard(orm.em, signedIn);
      return true;
    },
  });
  await app.listen(0, '127.0.0.1');
}

async function get(path: string, read: Read, user: number): Promise<unknown> {
  signedIn = user;
  const response = await fetch(`${await app.getUrl()}/${path}/${read}`);
  expect(response.status).toBe(200);
  return ((await response.json()) as unknown[])[0];
}

/** Expects the answer that an empty identity map gives now, after so many loads. */
async function expectRight(path: string, read: Read, user: number, expectedLoads: number) {
  const before = loads;
  const answer = await get(path, read, user);
  expect({ read, answer, loads: loads - before }).toEqual({
    ...{ read, loads: expectedLoads },
    answer: await get('uncached', read, user),
  });
}

const update = (values: Partial<User>) => orm.em.fork().nativeUpdate(Users, 1, values);

beforeEach(async () => {
  url = await createDatabase(TABLES);
  const entities = [Address, Teams, Cards, Users, Articles, Reviews];
  orm = await mikro.MikroORM.init({ entities, clientUrl: url, pool: { min: 0, max: poolSize } });
  guard = signIn;
  loads = 0;
});
afterEach(async () => {
  await app.close();
  await orm.close();
});

describe('a load that meets the user whom a guard has read', () => {
  it.each(['method', 'route', 'both'])('is stored, and follows that user: %s', async (path) => {
    await start();
    for (const read of SHOWING_THE_NAME) {
      await expectRight(path, read, 1, 1);
      await expectRight(path, read, 1, 0);
      await expectRight(path, read, 2, 0);
      await update({ name: `After ${read}` });
      await expectRight(path, read, 2, 1);
    }
    expect(logs.warn).toEqual([]);
  });

  it('does not depend on a user of whom it shows only the id', async () => {
    await start();
    guard = after((user) => (user.name = 'Not flushed'));
    await expectRight('method', 'only the id', 1, 1);
    await update({ name: 'New' });
    await expectRight('method', 'only the id', 2, 0);
    expect(logs.warn).toEqual([]);
  });

  it('is stored if the guard has loaded a relation that the result does not expand', async () => {
    await start();
    guard = (em, user) => em.findOne(Users, user, { populate: ['team'] });
    for (const read of ['join', 'second query', 'nested relation'] as const) {
      await expectRight('method', read, 1, 1);
      await expectRight('method', read, 2, 0);
    }
    await orm.em.fork().nativeUpdate(Teams, 1, { name: 'New' });
    await expectRight('method', 'nested relation', 2, 1);
  });

  it('is stored if the guard has left out a column that the load then reads', async () => {
    await start();
    guard = (em, user) => em.findOne<User, never, '*', 'bio'>(Users, user, { exclude: ['bio'] });
    for (const read of ['join', 'by id'] as const) {
      await expectRight('method', read, 1, 1);
      await expectRight('method', read, 2, 0);
    }
  });

  it('is stored if the guard has flushed its change', async () => {
    await start();
    guard = after((user, em) => ((user.seen = new Date(0)), em.flush()));
    await expectRight('method', 'by id', 1, 1);
    guard = signIn;
    await expectRight('method', 'by id', 2, 0);
  });

  it('leaves the entity managed, so that a later change is flushed', async () => {
    await start();
    const em = orm.em.fork();
    await RequestContext.create(em, async () => {
      const user = await signIn(orm.em, 1);
      await app.get(Reads).read('by id');
      user.name = 'Later';
      await orm.em.flush();
    });
    expect(await get('method', 'by id', 2)).toMatchObject({ name: 'Later' });
  });

  it('is judged by what the platform serializes, if a route returns entities', async () => {
    await start();
    guard = after((user) => (user.name = 'Not flushed'));
    expect(await get('entity', 'join', 1)).toMatchObject({ author: { name: 'Not flushed' } });
    guard = signIn;
    expect(await get('entity', 'join', 1)).toMatchObject({ author: { name: 'Author 1' } });
    expect(await get('entity', 'join', 2)).toMatchObject({ author: { name: 'Author 1' } });
    expect(loads).toBe(2);
  });
});

describe('a result that only this request would get', () => {
  const unflushed = (change: (user: User) => unknown) =>
    after((user) => {
      RequestContext.getEntityManager()!.setFlushMode('commit' as FlushMode);
      change(user);
    });
  const withOptions =
    (options: object): Guard =>
    (em, user) =>
      em.findOne(Users, user, options);
  const WHOLE: Read[] = ['join', 'second query', 'by id', 'list'];

  it.each<[string, Guard, Read[]]>([
    ['a changed name', unflushed((user) => (user.name = 'Mine')), SHOWING_THE_NAME],
    ['a change inside JSON', unflushed((user) => (user.settings.theme = 'mine')), WHOLE],
    ['a changed embeddable', unflushed((user) => (user.address.city = 'Mine')), WHOLE],
    ['a removed value', unflushed((user) => Object.assign(user, { bio: undefined })), WHOLE],
    ["a property of the guard's own", after((user) => (user.role = 'admin')), ['role']],
    [
      'a user that it has not asked for',
      signIn,
      ['plain reference', 'other fields', 'owner of a card'],
    ],
    ['a loaded collection', withOptions({ populate: ['articles'] }), WHOLE],
    [
      'a loaded relation',
      withOptions({ populate: ['team'] }),
      ['by id', 'team of the user', 'user and team'],
    ],
    ['an excluded property', withOptions({ exclude: ['bio'] }), ['second query']],
  ])('is not served to others: %s', async (_, special, reads) => {
    await start();
    for (const path of ['method', 'route']) {
      for (const read of reads) {
        guard = special;
        const own = await get(path, read, 1);
        guard = signIn;
        expect([read, own]).not.toEqual([read, await get('uncached', read, 2)]);
        await expectRight(path, read, 2, 1);
      }
    }
    expect(logs.warn).toContainEqual(expect.stringContaining('Read with em.fork()'));
  });

  it('is not served to others if other code has filled a reference of the load', async () => {
    await start();
    let begin!: () => void;
    const begun = new Promise<void>((done) => (begin = done));
    guard = async (em) => {
      const filled = begun.then(() => signIn(em, 1));
      beside = () => (begin(), filled);
    };
    expect(await get('method', 'beside other code', 1)).toEqual({ name: 'Author 1' });
    [guard, beside] = [signIn, async () => {}];
    await expectRight('method', 'beside other code', 2, 1);
  });
});

describe('a write between the guard and the load', () => {
  const outfile = resolve('node_modules/.cache/nestjs-cached/signed-in-process.mjs');
  let redis: RedisServer;
  let cluster: RedisGroup;

  beforeAll(async () => {
    await build({
      ...{ entryPoints: ['test/postgres/orms/other-process.ts'], outfile, bundle: true },
      ...{ packages: 'external', platform: 'node', format: 'esm' },
      tsconfigRaw: { compilerOptions: { experimentalDecorators: true } },
    });
    [redis, cluster] = await Promise.all([startRedis(), startCluster()]);
  }, 120_000);
  afterAll(() => Promise.all([redis.stop(), cluster.stop()]));

  it('leaves no stale entry in memory', async () => {
    await start();
    for (const read of [...SHOWING_THE_NAME, 'transaction'] as const) {
      guard = after(() => update({ name: `Before ${read}` }));
      await get('method', read, 1);
      guard = signIn;
      const answer = await get('method', read, 2);
      expect([read, answer]).toEqual([read, await get('uncached', read, 2)]);
    }
  });

  it('leaves no stale entry if it sets null, which a merge skips', async () => {
    await start();
    guard = after(() => update({ bio: null }));
    expect(await get('method', 'join', 1)).toMatchObject({ author: { bio: 'Bio' } });
    guard = signIn;
    await expectRight('method', 'join', 2, 1);
  });

  it('leaves no stale entry if it deletes the user', async () => {
    await start();
    guard = after(() =>
      orm.em.fork().execute('delete from review; delete from author where id = 1'),
    );
    expect(await get('method', 'by id', 1)).toMatchObject({ id: 1 });
    guard = signIn;
    await expectRight('method', 'by id', 2, 1);
  });

  it.each<[string, () => object]>([
    ['Redis', () => ({ url: redis.url })],
    ['Redis with local copies', () => ({ url: redis.url, local: true })],
    ['a Cluster', () => ({ cluster: cluster.urls })],
  ])(
    'leaves no stale entry on %s if another process sends it',
    async (_, address) => {
      const options = { ...address(), prefix: randomUUID(), timeout: 10_000 };
      await start({ store: redisStore(options) });
      const other = fork(outfile);
      try {
        guard = after(() => {
          other.send({ orm: 'pg', url, redis: options });
          return once(other, 'message');
        });
        expect(await get('method', 'by id', 1)).toMatchObject({ name: 'Author 1' });
        guard = signIn;
        await expectRight('method', 'by id', 1, 1);
        await expectRight('method', 'by id', 3, 0);
        expect(await get('method', 'by id', 3)).toMatchObject({ name: 'Updated' });
      } finally {
        other.kill();
      }
    },
    60_000,
  );
});
