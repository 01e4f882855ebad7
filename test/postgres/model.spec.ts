import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, jest } from '@jest/globals';
import type pg from 'pg';
import type { StoreRecipe } from '../../lib/index.js';
import type { Table } from '../../lib/postgres/dialect/catalog/catalog.js';
import { Effects } from '../../lib/postgres/dialect/catalog/effects.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { usePostgres } from './harness.js';

/*
 * Workers run random reads, writes and transactions at once. Commits take turns, and after each we ask
 * the database for the answer to every read. A cached answer must be one that the database had between
 * the call and its return. POSTGRES_SEEDS=50 runs more seeds.
 */

const { startReader, newPool } = usePostgres();
const SEEDS = Array.from(
  { length: Number(process.env.POSTGRES_SEEDS ?? 2) },
  (_, seed) => seed + 1,
);
const WORKERS = 6;
const STEPS = 120;
const IDS = [1, 2, 3];

const READS = [
  ...IDS.flatMap((id) => [
    `select name, team from users where id = ${id}`,
    `select id, name from users where email = 'e${id}'`,
    `select a.id, title, u.id as u, name from articles a left join users u on u.id = a.author where a.id = ${id}`,
    `select c.*, (select name from users u where u.id = c.editor) from comments c where c.id = ${id}`,
    `select body, editor from comments where id = ${id}`,
    `select note from events where id = ${id} and region = 'eu'`,
    `select nested_bio(${id})`,
  ]),
  'select id, name from users where id in (1, 3) order by id',
  'select * from short_bylines order by id',
  `select n from stats where name = 'comments'`,
  'with c as (select article from comments) select count(*) from c',
  'select name from other.users where id = 1',
];

const WRITES: ((a: number, b: number, text: string) => string)[] = [
  (a, _, text) => `update users set name = '${text}' where id = ${a}`,
  (a, _, text) => `update users set name = '${text}' where email = 'e${a}' returning id`,
  (a, b) => `update users set email = 'e${b}' where id = '0${a}'`,
  (a, b) => `update users set id = ${b} where id = ${a}`,
  (a) => `delete from users where id = ${a}`,
  (a, _, text) =>
    `insert into users values (${a}, null, '${text}') on conflict (id) do update set name = excluded.name`,
  (a, _, text) =>
    `merge into users using (select) s on id = ${a} when not matched then insert values (${a}, null, '${text}')`,
  (a, b, text) =>
    `insert into articles values (${a}, null, '${text}', ${b}) on conflict (id) do update set author = ${b}`,
  (a, b, text) =>
    `insert into comments values (${a}, ${b}, '${text}', ${a}) on conflict do nothing`,
  (a) => `with gone as (delete from comments where id = ${a} returning id) select * from gone`,
  (a, _, text) => `select set_bio(${a}, '${text}')`,
  (a, _, text) => `call retitle(${a}, '${text}')`,
  (a, _, text) =>
    `update names set name = '${text}' where id = ${a}; update other.users set name = '${text}'`,
  (a, _, text) =>
    `insert into events_eu values (${a}, 'eu', '${text}') on conflict (id, region) do update set note = '${text}'`,
  (a) => `update events set region = 'us' where id = ${a}`,
];

function randomFrom(seed: number) {
  let state = Math.imul(seed, 0x9e3779b1) || 1;
  return (below: number) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % below;
  };
}

/** Returns the wrong answers, and how many calls were hits. */
async function runModel(seed: number, store?: StoreRecipe) {
  const { reader, pool, cache } = await startReader(
    { store },
    { max: 3, options: '-c lock_timeout=30' },
  );
  const oracle = newPool({ max: 1 });
  const snapshot = async () => {
    const results = (await oracle.query(READS.join(';'))) as unknown as pg.QueryResult[];
    return results.map(({ rows }) => JSON.stringify(rows));
  };
  const history = [await snapshot()];
  /** The number of commits that have been sent, and of those that have been awaited. */
  let [sent, awaited] = [0, 0];
  let turn: Promise<unknown> = Promise.resolve();
  const calls: { read: number; answer: string; from: number; to: number }[] = [];
  const wrong: string[] = [];
  // Writes break constraints and wait for locks. What such a write leaves must be right too.
  const tolerate = (error: { code?: string }) => {
    if (!/^(23|25P02|40|55P03)/.test(error.code ?? '')) throw error;
  };

  const commit = (client: pg.PoolClient, sql: string) =>
    (turn = turn.then(async () => {
      sent++;
      await client.query(sql).catch(tolerate);
      awaited++;
      history.push(await snapshot());
    }));

  async function read(index: number) {
    const from = awaited;
    const answer = JSON.stringify(await reader.read(READS[index]));
    calls.push({ read: index, answer, from, to: sent });
  }

  async function readInside(client: pg.PoolClient, index: number, isChecked: boolean) {
    const from = awaited;
    const answer = JSON.stringify(await reader.read(READS[index], client));
    const own = JSON.stringify((await client.query(READS[index])).rows);
    if (isChecked && from === sent && answer !== own)
      wrong.push(`In a transaction: ${READS[index]}`);
  }

  async function work(worker: number) {
    const random = randomFrom(seed * 100 + worker);
    const write = () =>
      WRITES[random(WRITES.length)](1 + random(3), 1 + random(3), `t${random(1e6)}`);

    async function transact(client: pg.PoolClient) {
      const keepsSnapshot = random(3) === 0;
      await client.query(keepsSnapshot ? 'begin isolation level repeatable read' : 'begin');
      for (let left = 1 + random(4); left > 0; left--) {
        await client.query('savepoint s');
        const undo = () => client.query('rollback to s');
        await client.query(write()).then(
          () => (random(5) === 0 ? undo() : undefined),
          (error) => (tolerate(error), undo()),
        );
        for (let reads = 3; reads > 0; reads--)
          await readInside(client, random(READS.length), !keepsSnapshot);
        await sleep(random(3));
      }
      await (random(4) === 0 ? client.query('rollback') : commit(client, 'commit'));
    }

    for (let step = 0; step < STEPS; step++) {
      const choice = random(12);
      if (choice > 1) {
        await Promise.all([1, 2, 3].map(() => read(random(READS.length))));
        await nextTurn();
        continue;
      }
      const client = await pool.connect();
      await (choice === 0 ? commit(client, write()) : transact(client)).finally(() =>
        client.release(),
      );
    }
  }

  await Promise.all(Array.from({ length: WORKERS }, (_, worker) => work(worker)));
  for (const { read, answer, from, to } of calls) {
    if (!history.slice(from, to + 1).some((answers) => answers[read] === answer))
      wrong.push(`${READS[read]} gave ${answer}, and not ${history[from][read]}`);
  }
  return { wrong, hits: cache.stats().hits };
}

describe.each(useMemoryAndRedis())('on %s', (_, newStore) => {
  it.each(SEEDS)(
    'every answer is one that the database had during the call: seed %i',
    async (seed) => {
      const { wrong, hits } = await runModel(seed, newStore());
      expect(wrong).toEqual([]);
      expect(hits).toBeGreaterThan(100);
    },
    120_000,
  );
});

it.each<[string, Partial<Table>]>([
  ['cascade', { referencedBy: [] }],
  ['trigger', { triggers: [] }],
])(
  'the model finds a %s that is overlooked',
  async (_, overlooked) => {
    const { addWritesBehind } = Effects.prototype;
    jest.spyOn(Effects.prototype, 'addWritesBehind').mockImplementation(function (
      this: Effects,
      relation,
      ...rest
    ) {
      addWritesBehind.call(
        this,
        { ...relation, table: { ...relation.table, ...overlooked } },
        ...rest,
      );
    });
    // A seed does not fix the order of the workers, so now and then a run has no cascade that a read sees.
    let wrong: string[] = [];
    for (let seed = 1; seed <= 8 && wrong.length === 0; seed++) ({ wrong } = await runModel(seed));
    expect(wrong).not.toEqual([]);
  },
  120_000,
);
