import { load } from '../adapters/adapter.js';
import { toObject } from '../adapters/mikro-orm.js';
import type { Article, Author, Relations, Tag } from './relations.js';

export async function openMikroOrm(clientUrl: string): Promise<Relations> {
  const { EntitySchema, MikroORM } = load(
    '@mikro-orm/postgresql',
  ) as typeof import('@mikro-orm/postgresql');
  const id = { type: 'number', primary: true } as const;
  const text = { type: 'text' } as const;
  const entities = [
    new EntitySchema<Author>({
      name: 'Author',
      properties: {
        id,
        name: text,
        articles: { kind: '1:m', entity: 'Article', mappedBy: 'author' },
      },
    }),
    new EntitySchema<Article>({
      name: 'Article',
      properties: {
        ...{ id, title: text },
        author: { kind: 'm:1', entity: 'Author' },
        tags: { kind: 'm:n', entity: 'Tag', pivotTable: 'article_tag' },
      },
    }),
    new EntitySchema<Tag>({ name: 'Tag', properties: { id, name: text } }),
  ];
  const orm = await MikroORM.init({ entities, clientUrl });
  const em = () => orm.em.fork();
  const find = async (entity: string, where: object, options: object = {}) =>
    (await em().find<{ id: number }>(entity, where, { orderBy: { id: 'asc' }, ...options })).map(
      toObject,
    );
  return {
    reads: {
      list: (author) => find('Article', { author }),
      page: (author) => find('Article', { author }, { offset: 1, limit: 2 }),
      count: (author) => em().count<Article>('Article', { author }),
      withChildren: (id) => find('Author', { id }, { populate: ['articles'] }),
      withOwners: (author) => find('Article', { author }, { populate: ['author'] }),
      withTags: (id) => find('Article', { id }, { populate: ['tags'] }),
    },
    add(author) {
      const manager = em();
      manager.create<Article>('Article', { author, title: 'New', tags: [] });
      return manager.flush();
    },
    async retitle(id) {
      const manager = em();
      (await manager.findOneOrFail<Article>('Article', id)).title = 'New';
      await manager.flush();
    },
    remove: (id) => em().nativeDelete<Article>('Article', id),
    returnsRows: false,
    close: () => orm.close(),
  };
}
