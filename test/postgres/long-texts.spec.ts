import { beforeAll, describe, expect, it } from '@jest/globals';
import { loadModule, parseSync } from 'libpg-query';
import { Catalog } from '../../lib/postgres/dialect/catalog/catalog.js';
import { Parser } from '../../lib/postgres/dialect/sql/parser.js';
import { namesIn } from '../../lib/postgres/dialect/sql/source-names.js';
import { usePostgres } from './harness.js';

const { startReader, newPool } = usePostgres();
beforeAll(loadModule);

const inserts = (count: number) =>
  Array.from({ length: count }, (_, n) => `insert into log values ('a; ${n}');`).join('\n');
const SEED = inserts(10_000);

/** Plans every statement of the text, and tells which texts were parsed for that. */
function plan(text: string) {
  const parsed: string[] = [];
  const parser = new Parser((one) => (parsed.push(one), parseSync(one)));
  const statements = parser.statementsOf(text)!;
  const queries = statements.flatMap((one) => (one.kind === 'query' ? one.query : []));
  const plans = queries.map((query) => query.plan(Catalog.EMPTY, undefined));
  // A search path makes no difference here, so only a new catalog asks for new plans.
  const next = Object.create(Catalog.EMPTY) as Catalog;
  for (const query of queries) query.plan(next, undefined);
  return { parsed, plans, kinds: statements.map(({ kind }) => kind) };
}

it('a text of many statements is parsed once, also when the catalog changes', () => {
  const { parsed, plans } = plan(inserts(6000));
  expect([parsed.length, plans.length]).toEqual([1, 6000]);
});

describe('a text of more than 250,000 characters', () => {
  it('has only its BEGIN and COMMIT parsed, and one plan for the rest', () => {
    const { parsed, plans } = plan(`begin; ${SEED} commit; begin; commit`);
    expect(parsed).toEqual(['begin', 'commit']);
    expect([plans.length, new Set(plans).size]).toEqual([10_000, 1]);
    expect(plans[0].effects.writesAnything?.reason).toBe('unparsed');
  });

  it('has as many statements as the server answers', async () => {
    const text = `begin;; -- commit;
      /* ; /* ; */ ; */ select $a$;$$;$a$, e'\\';', ';'';' as ";"; ${SEED}
      create function two() returns int begin atomic select 1; select case when true then 2 end; end;
      create procedure empty() begin atomic end;
      create rule twice as on delete to inbox do also (notify a; notify b);
      (select 1); rollback;`;
    const { kinds } = plan(text);
    expect(await newPool().query(text)).toHaveLength(kinds.length);
    expect([kinds[0], kinds.at(-1)]).toEqual(['begin', 'rollback']);
  });

  it('is invalidated when it commits', async () => {
    const { reader, pool } = await startReader();
    const count = 'select count(*)::int from log';
    const client = await pool.connect();
    try {
      await reader.read(count);
      await client.query(`begin; ${SEED} commit; begin; ${SEED}`);
      expect(await reader.read(count)).toEqual([{ count: 10_000 }]);
      await client.query(`${SEED} commit`);
      expect(await reader.read(count)).toEqual([{ count: 30_000 }]);
    } finally {
      client.release();
    }
  }, 60_000);
});

// In quadratic time, each of these would take hours.
it.each(['/* ', "e'\\", '$a', '+', 'update a.', 'update (', 'a := new; ', 'do $$'])(
  'a source that repeats %j is read to its end',
  (part) => {
    expect(namesIn(`delete from t; ${part.repeat(100_000)}`).written[0].name).toBe('t');
  },
  60_000,
);
