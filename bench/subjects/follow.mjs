import pg from 'pg';
import { postgres } from '../../dist/esm/postgres/index.js';
import * as ours from './ours.mjs';

export { started } from './ours.mjs';

let pool;

/** Each load reads its row from PostgreSQL, so each entry follows a row. */
export const provider = (setup) =>
  ours.provider({
    ...setup,
    async load(id) {
      await pool.query('select id from account where id = $1', [id]);
      return setup.load(id);
    },
  });

export async function imports() {
  const startOwn = async () => (await import('../harness/postgres.mjs')).startPostgres();
  const connectionString = process.env.BENCH_POSTGRES_URL ?? (await startOwn()).url;
  pool = new pg.Pool({ connectionString });
  return ours.imports({ root: { follow: postgres() } });
}
