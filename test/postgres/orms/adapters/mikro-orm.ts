import type { EntityManager, MikroORM } from '@mikro-orm/postgresql';
import {
  type Article,
  type Author,
  load,
  MIGRATION,
  type Orm,
  type OrmOptions,
  type Queries,
} from './adapter.js';

const mikro = () => load('@mikro-orm/postgresql') as typeof import('@mikro-orm/postgresql');

export function newMikroOrm({ url, poolSize }: OrmOptions): Promise<MikroORM> {
  const { EntitySchema, MikroORM } = mikro();
  const id = { type: 'number', primary: true } as const;
  const entities = [
    new EntitySchema<Author>({
      name: 'Author',
      properties: { id, email: { type: 'text', unique: true }, name: { type: 'text' } },
    }),
    new EntitySchema<Article>({
      name: 'Article',
      properties: {
        ...{ id, title: { type: 'text' } },
        author: { kind: 'm:1', entity: 'Author', deleteRule: 'cascade' },
      },
    }),
  ];
  return MikroORM.init({ entities, clientUrl: url, pool: { min: 0, max: poolSize } });
}

export function toObject<T extends object>(entity: T | null): T | null {
  return entity && (mikro().wrap(entity).toObject() as T);
}

function queries(em: () => EntityManager, handle: EntityManager): Queries {
  return {
    handle,
    author: (id) => em().findOne<Author>('Author', id).then(toObject),
    authorByEmail: (email) => em().findOne<Author>('Author', { email }).then(toObject),
    article: (id) =>
      em()
        .findOne<Article, 'author'>('Article', id, { populate: ['author'] })
        .then(toObject),
    authors: async () =>
      (await em().findAll<Author>('Author', { orderBy: { id: 'asc' } })).map((author) =>
        toObject(author)!,
      ),
    insert(author) {
      const manager = em();
      manager.create<Author>('Author', author);
      return manager.flush();
    },
    async save(id, name) {
      const manager = em();
      (await manager.findOneOrFail<Author>('Author', id)).name = name;
      await manager.flush();
    },
    update: (id, name) => em().nativeUpdate<Author>('Author', id, { name }),
    upsert: (author) => em().upsert<Author>('Author', { ...author }),
    delete(id) {
      const manager = em();
      return manager.remove(manager.getReference<Author>('Author', id)).flush();
    },
    transaction: (work) =>
      em().transactional((inner) =>
        work(queries(() => inner.fork({ keepTransactionContext: true }), inner)),
      ),
  };
}

/** Each call has an EntityManager of its own, as each request of an application does. */
export async function openMikroOrm(options: OrmOptions): Promise<Orm> {
  const orm = await newMikroOrm(options);
  if (options.synchronize) await orm.schema.updateSchema();
  return {
    ...queries(() => orm.em.fork(), orm.em),
    async migrate() {
      await orm.schema.execute('alter table author add bio text');
      await orm.schema.updateSchema({ safe: true });
      await orm.schema.execute(MIGRATION);
    },
    close: () => orm.close(),
  };
}
