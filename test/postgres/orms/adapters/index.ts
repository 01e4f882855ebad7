import type { Orm, OrmOptions } from './adapter.js';
import { openDrizzle } from './drizzle.js';
import { openKysely } from './kysely.js';
import { openMikroOrm } from './mikro-orm.js';
import { openPg } from './pg.js';
import { openPrisma } from './prisma.js';
import { openSequelize } from './sequelize.js';
import { openTypeorm } from './typeorm.js';

export { rowsOf, SCHEMA } from './adapter.js';

/** The benchmark in bench/follow uses these too. */
export const ORMS: Record<string, (options: OrmOptions, prismaExtension?: object) => Promise<Orm>> =
  {
    pg: openPg,
    TypeORM: openTypeorm,
    Prisma: openPrisma,
    Drizzle: openDrizzle,
    Sequelize: openSequelize,
    MikroORM: openMikroOrm,
    Kysely: openKysely,
  };
