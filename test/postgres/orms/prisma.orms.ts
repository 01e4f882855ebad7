import 'reflect-metadata';
import { afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import { Cached } from '../../../lib/index.js';
import { prismaExtension } from '../../../lib/postgres/index.js';
import { useApps } from '../../support/cached-app.js';
import { newPrismaClient, type PrismaClient } from './adapters/prisma.js';
import { following, IDS, poolSize, useDatabases } from './harness.js';

const createDatabase = useDatabases();
const apps = useApps(following);
let plain: PrismaClient;
let prisma: PrismaClient;
let loads: number;

beforeEach(async () => {
  plain = newPrismaClient({ url: await createDatabase(), poolSize });
  loads = 0;
});
afterEach(() => plain.$disconnect());

const find = (id: number, client = prisma) => client.author.findUnique({ where: { id } });
const rename = (id: number, name = `New ${id}`, client = prisma) =>
  client.author.update({ where: { id }, data: { name } });
const renameAll = (word: string) => Promise.all(IDS.map((id) => rename(id, `${word} ${id}`)));
const namesOf = async (read: (id: number) => Promise<{ name: string } | null>) =>
  (await Promise.all(IDS.map(read))).map((author) => author?.name);
const named = (word: string) => IDS.map((id) => `${word} ${id}`);

class Authors {
  @Cached() async one(id: number) {
    loads++;
    return find(id);
  }

  @Cached() async other(id: number) {
    loads++;
    return find(id);
  }

  @Cached() async slow(id: number) {
    loads++;
    const author = await find(id);
    await new Promise((resolve) => setTimeout(resolve, 5));
    return author;
  }

  @Cached() async nested(id: number) {
    return (await Promise.all([this.one(21 - id), find(id)]))[1];
  }

  @Cached() async fluent(id: number) {
    loads++;
    return prisma.article.findUnique({ where: { id } }).author();
  }

  @Cached() async batch(id: number) {
    loads++;
    const both = [find(id), prisma.article.findUnique({ where: { id } })];
    return (await prisma.$transaction<{ name: string }[]>(both))[0];
  }

  @Cached() async interactive(id: number) {
    loads++;
    return prisma.$transaction((inner) => find(id, inner));
  }

  @Cached() async raw(id: number) {
    loads++;
    return (await prisma.$queryRaw<{ name: string }[]>`select * from author where id = ${id}`)[0];
  }
}

/** Ways for the `findUnique` calls of one tick to come from different callers, with the methods in use. */
const MERGED: [string, (authors: Authors, id: number) => ReturnType<Authors['one']>, string[]][] = [
  ['one method', (authors, id) => authors.one(id), ['one']],
  [
    'two methods',
    (authors, id) => (id === 1 ? authors.one(id) : authors.other(id)),
    ['one', 'other'],
  ],
  [
    'an uncached caller first',
    async (authors, id) => (id === 1 ? find(id) : authors.one(id)),
    ['one'],
  ],
  [
    'an uncached caller last',
    async (authors, id) => (id === 20 ? find(id) : authors.one(id)),
    ['one'],
  ],
  [
    'a method that goes on',
    async (authors, id) => (id === 1 ? find(id) : authors.slow(id)),
    ['slow'],
  ],
  ['a method inside another', (authors, id) => authors.nested(id), ['nested', 'one']],
];

async function expectNeverStale(read: (id: number) => ReturnType<Authors['one']>) {
  expect(await namesOf(read)).toEqual(named('Author'));
  for (const word of ['Second', 'Third']) {
    await renameAll(word);
    expect(await namesOf(read)).toEqual(named(word));
  }
}

describe('with prismaExtension()', () => {
  beforeEach(() => void (prisma = plain.$extends(prismaExtension())));
  afterEach(() => expect(apps.logs.warn).toEqual([]));

  it.each(MERGED)('follows concurrent calls of %s', async (_, read) => {
    const { service } = await apps.serve(Authors);
    await expectNeverStale((id) => read(service, id));
    loads = 0;
    await namesOf((id) => read(service, id));
    expect(loads).toBe(0);
  });

  it.each(['fluent', 'batch', 'interactive', 'raw'] as const)(
    'follows a %s read by row',
    async (method) => {
      const { service } = await apps.serve(Authors);
      // The catalog is read only outside a transaction. Until then, a load depends on every write.
      await rename(1, 'Author 1');
      await namesOf((id) => service[method](id));
      await rename(7);
      expect(await namesOf((id) => service[method](id))).toEqual(named('Author').with(6, 'New 7'));
      expect(loads).toBe(21);
    },
  );

  it('follows the first call of a method that returns the query without awaiting it', async () => {
    class Lazy {
      @Cached() one(id: number) {
        loads++;
        return find(id);
      }
    }
    const { service } = await apps.serve(Lazy);
    await service.one(1);
    await service.one(1);
    await rename(1);
    expect([(await service.one(1))?.name, loads]).toEqual(['New 1', 2]);
  });

  it('invalidates for a batch transaction, unless it fails', async () => {
    const { service } = await apps.serve(Authors);
    await namesOf((id) => service.one(id));
    await expect(prisma.$transaction([rename(3), rename(99)])).rejects.toThrow();
    await prisma.$transaction([rename(1), rename(2)]);
    expect(await namesOf((id) => service.one(id))).toEqual(await namesOf((id) => find(id)));
    expect(loads).toBe(22);
  });

  it('follows concurrent calls behind an extension that waits', async () => {
    const waits = {
      query: {
        async $allOperations({ args, query }: { args: object; query(args: object): unknown }) {
          await (ready ??= new Promise((resolve) => setTimeout(resolve, 20)));
          ready = undefined;
          return query(args);
        },
      },
    };
    let ready: Promise<unknown> | undefined;
    prisma = plain.$extends(waits).$extends(prismaExtension());
    const { service } = await apps.serve(Authors);
    await expectNeverStale((id) => service.one(id));
  });
});

describe('without prismaExtension()', () => {
  beforeEach(() => void (prisma = plain));

  it.each(MERGED)(
    'serves no stale row to concurrent calls of %s, and warns once for each method',
    async (_, read, methods) => {
      const { service } = await apps.serve(Authors);
      await expectNeverStale((id) => read(service, id));
      const warned = apps.logs.warn.map(
        (line) => /^Authors\.\w+(?=.*prismaExtension)/.exec(line)?.[0],
      );
      expect(warned.sort()).toEqual(methods.map((method) => `Authors.${method}`));
    },
  );
});
