import { beforeAll, expect, it } from '@jest/globals';
import { Catalog } from '../../../lib/postgres/dialect/catalog/catalog.js';
import { readCatalog, usePlanning } from '../planning.js';
import { CASES, recordCase, ROWS } from './cases.js';
import { type History, recordHistory } from './history.js';
import { type Omission, staleAnswers } from './replay.js';
import { SCHEMA } from './tables.js';

/*
 * Runs random reads and random writes on PostgreSQL. Whenever a write changes the answer of a read, their
 * tags must meet. DIFFERENTIAL_SEEDS=500 runs more seeds.
 */

const SEEDS = Array.from(
  { length: Number(process.env.DIFFERENTIAL_SEEDS ?? 3) },
  (_, at) => at + 1,
);
const { connect } = usePlanning();
const histories: History[] = [];
const named = new Map<string, History>();
let catalog: Catalog;

beforeAll(async () => {
  const client = await connect(`${SCHEMA}; ${ROWS}`);
  catalog = new Catalog((await readCatalog(client)).rows);
  for (const [name, read, write] of CASES) named.set(name, await recordCase(client, read, write));
  for (const seed of SEEDS) histories.push(await recordHistory(client, seed));
}, 60_000 * SEEDS.length);

it.each(SEEDS)('no write changes an answer unnoticed: seed %i', (seed) => {
  const history = histories[seed - 1];
  expect(history.steps.flatMap(({ changed }) => changed).length).toBeGreaterThan(100);
  expect(staleAnswers(history, catalog).next().value).toBeUndefined();
});

it.each(CASES.map(([name]) => name))('follows %s', (name) => {
  const history = named.get(name)!;
  expect(history.steps[0].changed[0][1].rows).not.toEqual(history.reads[0].result.rows);
  expect([...staleAnswers(history, catalog)]).toEqual([]);
});

const member = (family: string) => new RegExp(String.raw`^.pg:.{6}${family}`);

it.each<[string, RegExp]>([
  ['all rows', / all /],
  ['an inserted key', member(String.raw`i \d`)],
  ['any insert', member(String.raw`i \*`)],
  ['an insert of unknown keys', member(String.raw`i \?`)],
  ['any delete', member(String.raw`d \*`)],
  ['a delete of unknown keys', member(String.raw`d \?`)],
  ['a changed row', member(String.raw`c\S* \d`)],
  ['a change in any row', member(String.raw`c\S* \*`)],
  ['a change in unknown rows', member(String.raw`c\S* \?`)],
  ['entering a value', member(String.raw`e\S* \d`)],
  ['entering an unknown value', member(String.raw`e\S* \?`)],
  ['leaving a value', member(String.raw`l\S* \d`)],
  ['leaving an unknown value', member(String.raw`l\S* \?`)],
  ['a change beside a value', member(String.raw`s\S* \d`)],
  ['a change beside an unknown value', member(String.raw`s\S* \?`)],
  ['a change without keys beside a value', member(String.raw`u\S* \d`)],
  ['a change without keys or values', member(String.raw`u\S* \?`)],
  ['getting a value', member(String.raw`b\S* \d`)],
  ['getting an unknown value', member(String.raw`b\S* \?`)],
  ['getting a value beside an unknown one', member(String.raw`w\S* \d`)],
  ['getting an unknown value beside another', member(String.raw`w\S* \?`)],
  ['a cascade from a parent', member(String.raw`f\S* \d`)],
  ['any cascade', member(String.raw`f\S* \*`)],
])('finds a stale answer without the tags for %s', (_, tags) => {
  const isFound = (omit: Omission) =>
    [...named.values(), ...histories].some(
      (history) => !staleAnswers(history, catalog, omit).next().done,
    );
  expect([isFound({ read: tags }), isFound({ write: tags })]).toEqual([true, true]);
});
