import type { Package } from '../../../patching/installed.js';
import type { PgModule } from './pg.js';

export const PG: Package = { name: 'pg', main: 'lib/index.js' };
/** TypeORM, for one, prefers pg-native wherever that is installed. */
export const PG_NATIVE: Package = { name: 'pg-native', main: 'index.js' };

export const NEON: Package = { name: '@neondatabase/serverless', main: 'index.js' };

/** The module, from a namespace or a default import, if the value has the classes of `pg`. */
export function asPg(value: unknown): PgModule | undefined {
  const { default: inner } = Object(value) as { default?: unknown };
  const { Client, Pool } = Object(inner ?? value) as Partial<PgModule>;
  const isPg = typeof Client === 'function' && typeof Pool === 'function';
  return isPg && !isNative(Client.prototype as object) ? { Client, Pool } : undefined;
}

/** Whether this is the `Client` class of Neon's serverless driver. */
export function isNeon(Client: unknown): boolean {
  return typeof Client === 'function' && 'neonConfig' in (Object(Client.prototype) as object);
}

function isNative(prototype: object): boolean {
  return '_hasActiveQuery' in prototype && !('_attachListeners' in prototype);
}

export async function importPg(): Promise<PgModule> {
  const pg = asPg(
    await import('pg').catch((cause: unknown) => {
      throw new Error(
        'postgres() could not load the "pg" package. Run "npm install pg libpg-query", or pass the ' +
          'module that your application uses, as in postgres({ pg }).',
        { cause },
      );
    }),
  );
  if (pg) return pg;
  throw new Error('postgres() cannot see the statements of pg-native. Unset NODE_PG_FORCE_NATIVE.');
}
