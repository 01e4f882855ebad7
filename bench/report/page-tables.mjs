// The tables of the benchmarks page. Each has a column for some rows of the suites, and a line for
// each of their subjects.

import { median } from '../harness/timing.mjs';
import { SUBJECTS } from '../subjects/index.mjs';
import { ROWS } from '../suites/index.mjs';
import { format, table } from './tables.mjs';

const TABLES = {
  hits: {
    'hit-number': 'Number',
    'hit-string': 'String',
    'hit-object': 'Small object',
    'hit-nested': 'Nested object',
    'many-methods': '50 methods',
    miss: 'Miss',
  },
  copies: { 'copy-row': 'Hit, six fields', 'copy-50kb': 'Hit, 50 KB', 'miss-50kb': 'Miss, 50 KB' },
  'get-or-load': { 'get-or-load': 'Hit' },
  features: { features: 'Hit' },
  'async-context': { 'async-context': 'Hit', 'unrelated-promise': 'Any other await' },
  scale: { 'entries-100k': 'Hit among 100,000', 'entries-1m': 'Among 1,000,000' },
  bytes: { overhead: 'For each entry', allocation: 'Allocated by a hit', idle: 'An idle provider' },
  'redis-hits': {
    concurrent: '64 callers',
    'concurrent-tag': 'With a tag',
    single: 'One caller',
    'single-tag': 'With a tag',
    large: 'On 50 KB',
  },
  'round-trips': {
    'trips-hit': 'Hit',
    'trips-hit-tag': 'With a tag',
    'trips-miss': 'Miss',
    'trips-miss-tag': 'With a tag',
    'trips-batch': '100 hits in a batch',
  },
  invalidation: {
    'tag-100': 'A tag of 100 entries',
    'tag-100k': 'Of 100,000',
    'fleet-1': 'A local copy in 1 process',
    'fleet-4': 'In 4',
    'fleet-16': 'In 16',
  },
  local: { local: 'Hit' },
  import: { import: 'Import' },
};

/** Each table as Markdown, by its name. It throws unless every row has results and a column. */
export function pageTables(results) {
  for (const { id } of ROWS) {
    if (!(id in results)) throw new Error(`Run: npm run bench -- --only ${id} --save`);
    if (!Object.values(TABLES).some((columns) => id in columns))
      throw new Error(`The row "${id}" has no column in bench/report/page-tables.mjs.`);
  }
  return Object.fromEntries(
    Object.entries(TABLES).map(([name, columns]) => [name, tableOf(columns, results)]),
  );
}

function tableOf(columns, results) {
  const ids = Object.keys(columns);
  const subjects = new Set(ids.flatMap((id) => Object.keys(results[id])));
  const lines = [...subjects].map((subject) => [
    SUBJECTS[subject].label,
    ...ids.map((id) => (results[id][subject] ? format(median(results[id][subject])) : '')),
  ]);
  return table([ROWS.find(({ id }) => id === ids[0]).unit, ...Object.values(columns)], lines);
}
