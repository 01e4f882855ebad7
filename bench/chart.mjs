// Redraws docs/images/benchmark.svg and rewrites the tables of docs/benchmarks.md from
// bench/results.json, which `npm run bench -- --save` writes.

import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { fromRoot } from '../scripts/run.mjs';
import { readSaved, writeFormatted } from './report/results.mjs';
import { drawChart } from './report/svg.mjs';
import { section } from './report/tables.mjs';
import { ROWS, SUITES } from './suites/index.mjs';

const PAGE = fromRoot('docs/benchmarks.md');

const saved = readSaved();
if (!saved) {
  console.error('There is no bench/results.json. Run: npm run bench -- --save');
  process.exit(1);
}

let page = replaceBlock(readFileSync(PAGE, 'utf8'), 'overview', overview(saved));
for (const suite of Object.keys(SUITES)) {
  const rows = ROWS.filter((row) => row.suite === suite && row.id in saved.results);
  page = replaceBlock(page, suite, rows.map((row) => section(row, saved.results)).join('\n\n'));
}
await writeFormatted(PAGE, page);
mkdirSync(fromRoot('docs/images'), { recursive: true });
writeFileSync(fromRoot('docs/images/benchmark.svg'), drawChart(saved));

function overview({ date, machine: { cpu, cores, system }, versions, redisVersion }) {
  const software = Object.entries({ ...versions, Redis: redisVersion })
    .filter(([, version]) => version)
    .map((pair) => pair.join(' '));
  return (
    '![Calls per second of nestjs-cached and its peers](images/benchmark.svg)\n\n' +
    `Measured on ${date}, on ${cores} cores of ${cpu} (${system}), with ${software.join(', ')}.`
  );
}

function replaceBlock(text, name, contents) {
  const [open, close] = [`<!-- results:${name} -->`, `<!-- /results:${name} -->`];
  const [start, end] = [text.indexOf(open), text.indexOf(close)];
  if (start < 0 || end < start) throw new Error(`${PAGE} lacks ${open} followed by ${close}.`);
  return `${text.slice(0, start)}${open}\n\n${contents}\n\n${text.slice(end)}`;
}
