import { load } from '../adapters/adapter.js';
import type { Article, Author, Relations, Tag } from './relations.js';

export async function openTypeorm(url: string): Promise<Relations> {
  const { DataSource, EntitySchema } = load('typeorm') as typeof import('typeorm');
  const id = { type: Number, primary: true, generated: true } as const;
  const text = { type: 'text' } as const;
  const entities = [
    new EntitySchema<Author>({
      name: 'author',
      columns: { id, name: text },
      relations: { articles: { type: 'one-to-many', target: 'article', inverseSide: 'author' } },
    }),
    new EntitySchema<Article & { authorId: number }>({
      name: 'article',
      columns: { id, title: text, authorId: { type: Number, name: 'author_id' } },
      relations: {
        author: { type: 'many-to-one', target: 'author', joinColumn: { name: 'author_id' } },
        tags: {
          ...{ type: 'many-to-many', target: 'tag' },
          joinTable: {
            name: 'article_tag',
            joinColumn: { name: 'article_id' },
            inverseJoinColumn: { name: 'tag_id' },
          },
        },
      },
    }),
    new EntitySchema<Tag>({ name: 'tag', columns: { id, name: text } }),
  ];
  const source = await new DataSource({ type: 'postgres', url, entities }).initialize();
  const [authors, articles] = ['author', 'article'].map((name) => source.getRepository(name));
  const of = (authorId: number) => ({ where: { authorId }, order: { id: 'ASC' } }) as const;
  return {
    reads: {
      list: (author) => articles.find(of(author)),
      page: (author) => articles.find({ ...of(author), skip: 1, take: 2 }),
      count: (authorId) => articles.countBy({ authorId }),
      withChildren: (id) => authors.findOne({ where: { id }, relations: { articles: true } }),
      withOwners: (author) => articles.find({ ...of(author), relations: { author: true } }),
      withTags: (id) => articles.findOne({ where: { id }, relations: { tags: true } }),
    },
    add: (authorId) => articles.save({ authorId, title: 'New' }),
    retitle: (id) => articles.update(id, { title: 'New' }),
    remove: (id) => articles.delete(id),
    returnsRows: false,
    close: () => source.destroy(),
  };
}
