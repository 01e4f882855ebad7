export { invalidateTable } from './invalidate-table.js';
export { postgres, type PostgresOptions } from './postgres.js';
export { prismaExtension } from '../follow/hidden-reads/prisma.js';
