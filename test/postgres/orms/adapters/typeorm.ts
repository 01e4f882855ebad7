import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import {
  type Article,
  type Author,
  load,
  MIGRATION,
  type Orm,
  type OrmOptions,
  type Queries,
} from './adapter.js';

export function newDataSource({ url, poolSize, synchronize }: OrmOptions): DataSource {
  const { DataSource, EntitySchema, TableColumn } = load('typeorm') as typeof import('typeorm');
  const id = { type: Number, primary: true, generated: true } as const;
  const entities = [
    new EntitySchema<Author>({
      name: 'author',
      columns: { id, email: { type: 'text', unique: true }, name: { type: 'text' } },
    }),
    new EntitySchema<Article>({
      name: 'article',
      columns: { id, title: { type: 'text' } },
      relations: {
        author: {
          ...{ type: 'many-to-one', target: 'author', onDelete: 'CASCADE' },
          joinColumn: { name: 'author_id' },
        },
      },
    }),
  ];
  class AddBio1700000000000 {
    async up(runner: QueryRunner) {
      const bio = new TableColumn({ name: 'bio', type: 'text', isNullable: true });
      await runner.addColumn('author', bio);
      await runner.query(MIGRATION);
    }
  }
  const migrations = [AddBio1700000000000];
  return new DataSource({ type: 'postgres', url, poolSize, synchronize, entities, migrations });
}

export function typeormQueries(manager: EntityManager): Queries {
  const authors = manager.getRepository<Author>('author');
  const articles = manager.getRepository<Article>('article');
  return {
    handle: manager,
    author: (id) => authors.findOneBy({ id }),
    authorByEmail: (email) => authors.findOneBy({ email }),
    article: (id) => articles.findOne({ where: { id }, relations: { author: true } }),
    authors: () => authors.find({ order: { id: 'ASC' } }),
    insert: (author) => authors.save({ ...author }),
    save: async (id, name) => authors.save({ ...(await authors.findOneByOrFail({ id })), name }),
    update: (id, name) => authors.update(id, { name }),
    upsert: ({ email, name }) => authors.upsert({ email, name }, ['email']),
    delete: (id) => authors.delete(id),
    transaction: (work) => manager.transaction((inner) => work(typeormQueries(inner))),
  };
}

export async function openTypeorm(options: OrmOptions): Promise<Orm> {
  const source = await newDataSource(options).initialize();
  return {
    ...typeormQueries(source.manager),
    migrate: () => source.runMigrations(),
    close: () => source.destroy(),
  };
}
