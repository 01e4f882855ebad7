// To add an ORM, give it a folder with a `module.ts` (see app/orm.ts), and a line here.
import { generateClient } from './prisma/generate.mjs';

export const ORMS = {
  TypeORM: { folder: 'typeorm', library: 'typeorm' },
  Prisma: { folder: 'prisma', library: '@prisma/client', prepare: generateClient },
  Drizzle: { folder: 'drizzle', library: 'drizzle-orm' },
  MikroORM: { folder: 'mikro-orm', library: '@mikro-orm/core' },
};
