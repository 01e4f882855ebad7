import { resolve } from 'node:path';
import {
  type Article,
  type Author,
  load,
  MIGRATION,
  type Orm,
  type OrmOptions,
  type Queries,
  SCHEMA,
} from './adapter.js';

type Model<T> = Record<'create' | 'update' | 'upsert' | 'delete', (args: object) => Promise<T>> & {
  findUnique(args: object): Promise<T | null> & { author(): Promise<Author | null> };
  findMany(args: object): Promise<T[]>;
};

/** The part of the generated client that the tests use. */
export interface PrismaClient {
  author: Model<Author>;
  article: Model<Article>;
  $transaction<T>(work: ((client: PrismaClient) => Promise<T>) | Promise<unknown>[]): Promise<T>;
  $queryRaw<T>(text: TemplateStringsArray, ...values: unknown[]): Promise<T>;
  $executeRawUnsafe(text: string): Promise<number>;
  $extends(extension: object): PrismaClient;
  $disconnect(): Promise<void>;
}

/** prisma-config.json is the configuration that `prisma generate` writes for its `inlineSchema`. */
export function newPrismaClient({ url, poolSize }: OrmOptions): PrismaClient {
  const runtime = '@prisma/client/runtime';
  const compiler = `${runtime}/query_compiler_fast_bg.postgresql`;
  const { wasm } = load(`${compiler}.wasm-base64.js`) as { wasm: string };
  const { WebAssembly } = globalThis as unknown as {
    WebAssembly: { compile(bytes: Buffer): Promise<unknown> };
  };
  const { PrismaPg } = load('@prisma/adapter-pg') as typeof import('@prisma/adapter-pg');
  const { getPrismaClient } = load(`${runtime}/client`) as {
    getPrismaClient: (config: object) => new (options: object) => PrismaClient;
  };
  const Client = getPrismaClient({
    ...(load(resolve('test/postgres/orms/adapters/prisma-config.json')) as object),
    compilerWasm: {
      getRuntime: () => Promise.resolve(load(`${compiler}.js`)),
      getQueryCompilerWasmModule: () => WebAssembly.compile(Buffer.from(wasm, 'base64')),
      importName: './query_compiler_fast_bg.js',
    },
  });
  return new Client({
    adapter: new PrismaPg({ connectionString: url, max: poolSize }),
    transactionOptions: { maxWait: 25_000, timeout: 25_000 },
  });
}

function queries(prisma: PrismaClient): Queries {
  return {
    handle: prisma,
    author: (id) => prisma.author.findUnique({ where: { id } }),
    authorByEmail: (email) => prisma.author.findUnique({ where: { email } }),
    article: (id) => prisma.article.findUnique({ where: { id }, include: { author: true } }),
    authors: () => prisma.author.findMany({ orderBy: { id: 'asc' } }),
    insert: (data) => prisma.author.create({ data }),
    update: (id, name) => prisma.author.update({ where: { id }, data: { name } }),
    upsert: (create) =>
      prisma.author.upsert({ where: { id: create.id }, create, update: { name: create.name } }),
    delete: (id) => prisma.author.delete({ where: { id } }),
    transaction: (work) => prisma.$transaction((inner) => work(queries(inner))),
  };
}

export async function openPrisma(options: OrmOptions, extension?: object): Promise<Orm> {
  const plain = newPrismaClient(options);
  const prisma = extension ? plain.$extends(extension) : plain;
  if (options.synchronize) await prisma.$executeRawUnsafe(SCHEMA);
  return {
    ...queries(prisma),
    migrate: () =>
      prisma.$transaction([
        prisma.$executeRawUnsafe('alter table author add bio text'),
        prisma.$executeRawUnsafe(MIGRATION),
      ]),
    close: () => prisma.$disconnect(),
  };
}
