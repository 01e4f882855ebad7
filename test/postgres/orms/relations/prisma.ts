import { prismaExtension } from '../../../../lib/postgres/index.js';
import { newPrismaClient } from '../adapters/prisma.js';
import type { Relations } from './relations.js';

/** The generated client has no tags. Prisma reads a pivot as it reads any other children. */
export async function openPrisma(url: string): Promise<Relations> {
  const prisma = newPrismaClient({ url, poolSize: 2 }).$extends(prismaExtension());
  const { author: authors, article: articles } = prisma;
  const of = (authorId: number) => ({ where: { authorId }, orderBy: { id: 'asc' } });
  return {
    reads: {
      list: (author) => articles.findMany(of(author)),
      page: (author) => articles.findMany({ ...of(author), skip: 1, take: 2 }),
      count: (authorId) => Reflect.get(articles, 'count')({ where: { authorId } }),
      withChildren: (id) => authors.findUnique({ where: { id }, include: { articles: true } }),
      withOwners: (author) => articles.findMany({ ...of(author), include: { author: true } }),
    },
    add: (authorId) => articles.create({ data: { authorId, title: 'New' } }),
    retitle: (id) => articles.update({ where: { id }, data: { title: 'New' } }),
    remove: (id) => articles.delete({ where: { id } }),
    returnsRows: true,
    close: () => prisma.$disconnect(),
  };
}
