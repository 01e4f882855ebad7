import type { ParseResult } from 'libpg-query';
import type { Package } from '../../../patching/installed.js';
import type { PgModule } from './pg.js';

export const PG: Package = { name: 'pg', main: 'lib/index.js' };
/** TypeORM, for one, prefers pg-native wherever that is installed. */
export const PG_NATIVE: Package = { name: 'pg-native', main: 'index.js' };

/** The module, from a namespace or a default import, if the value is one of `pg`'s JavaScript driver. */
export function asPg(value: unknown): PgModule | undefined {
  const { default: inner } = Object(value) as { default?: unknown };
  const { Client, Pool } = Object(inner ?? value) as Partial<PgModule>;
  const isPg =
    typeof Client?.prototype._pulseQueryQueue === 'function' &&
    typeof Pool?.prototype.connect === 'function' &&
    '_attachListeners' in Client.prototype;
  return isPg ? { Client, Pool } : undefined;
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

export async function importParser(): Promise<(text: string) => ParseResult> {
  try {
    const parser = await import('libpg-query');
    await parser.loadModule();
    return parser.parseSync;
  } catch (cause) {
    throw new Error(
      'postgres() could not load the "libpg-query" package, which is PostgreSQL\'s own parser. Run ' +
        '"npm install libpg-query". With a bundler, keep it out of the bundle.',
      { cause },
    );
  }
}
