// Redraws docs/images/benchmark.svg and rewrites the tables of docs/benchmarks.md from
// bench/results.json, which `npm run bench -- --save` writes.

import { mkdirSync, writeFileSync } from 'node:fs';
import { fromRoot } from '../scripts/run.mjs';
import { writeToPage } from './report/page.mjs';
import { pageTables } from './report/page-tables.mjs';
import { readSaved } from './report/results.mjs';
import { drawChart } from './report/svg.mjs';

const saved = readSaved();
if (!saved) {
  console.error('There is no bench/results.json. Run: npm run bench -- --save');
  process.exit(1);
}

await writeToPage({ overview: overview(saved), ...pageTables(saved.results) });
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
