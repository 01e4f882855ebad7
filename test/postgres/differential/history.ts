import type pg from 'pg';
import type { Result } from '../../../lib/follow/driver.js';
import { Dice } from './dice.js';
import { randomRead, type Read } from './random-reads.js';
import { randomWrite } from './random-writes.js';
import { type Sql, TABLES } from './tables.js';

/** Random reads, and what random writes did to their answers on a real PostgreSQL. */
export interface History {
  readonly reads: readonly { sql: Sql; result: Result }[];
  readonly steps: readonly Step[];
}

export interface Step {
  readonly sql: Sql;
  readonly result: Result;
  /** The new answers, by the index of their reads. */
  readonly changed: readonly (readonly [number, Result])[];
}

const AS_TEXT = { getTypeParser: () => (text: string) => text };
const DUMP = TABLES.map(({ name }) => `(select array_agg(t order by t)::text from ${name} t)`);

export async function run(client: pg.Client, { text, values }: Sql, name?: string) {
  const query = { text, values: [...values], name, rowMode: 'array', types: AS_TEXT };
  const { command, rowCount, fields, rows } = await client.query(query as pg.QueryArrayConfig);
  return { command: `${command} ${rowCount}`, fields, rows, isSkipped: false } as Result;
}

/** A random statement may be ambiguous, unsupported or against a constraint. */
function unlessRefused(error: { code?: string }): undefined {
  if (!/^(0A|21|23|42)/.test(error.code ?? '')) throw error;
}

/** `pairs` tells how often a read was run again after a write had changed one of its tables. */
export async function recordHistory(
  client: pg.Client,
  seed: number,
  size = { reads: 60, writes: 60 },
): Promise<History & { pairs: number }> {
  const dice = new Dice(seed);
  const tables = [...TABLES.slice(0, 2), ...dice.some(TABLES.slice(2), 0.6)];
  const deletes = TABLES.map(({ name }) => `delete from ${name}`).reverse();
  await client.query(
    `set jit = off; set plan_cache_mode = force_generic_plan; ${deletes.join(';')}`,
  );
  for (const table of tables)
    for (let count = 0; count < 12; count++)
      await run(client, randomWrite(dice, [table], true)).catch(unlessRefused);

  const reads: { sql: Read; result: Result; name: string; answer: string }[] = [];
  const answerOf = ({ isOrdered }: Read, { rows }: Result) => {
    const texts = rows.map((row) => JSON.stringify(row));
    return (isOrdered ? texts : texts.sort()).join();
  };
  for (let count = 0; reads.length < size.reads; count++) {
    const [sql, name] = [randomRead(dice, tables), `${seed} ${count}`];
    if (sql.text.length > 1200) continue;
    const result = await run(client, sql, name).catch(unlessRefused);
    if (result) reads.push({ sql, result, name, answer: answerOf(sql, result) });
  }

  const dump = async () => (await run(client, { text: `select ${DUMP}`, values: [] })).rows[0];
  const steps: Step[] = [];
  let [pairs, before] = [0, await dump()];
  while (steps.length < size.writes) {
    const sql = randomWrite(dice, tables);
    const result = await run(client, sql).catch(unlessRefused);
    if (result === undefined) continue;
    const after = await dump();
    const written = TABLES.filter((_, index) => before[index] !== after[index]);
    if (written.length === 0) continue;
    before = after;
    const changed: [number, Result][] = [];
    for (const [index, read] of reads.entries()) {
      if (!written.some(({ name }) => read.sql.text.includes(name))) continue;
      pairs++;
      const now = await run(client, read.sql, read.name);
      const answer = answerOf(read.sql, now);
      if (answer !== read.answer) changed.push([index, now]);
      read.answer = answer;
    }
    steps.push({ sql, result, changed });
  }
  await client.query('deallocate all');
  return { reads, steps, pairs };
}
