import { availableParallelism, cpus } from 'node:os';
import { fromRoot } from '../../scripts/run.mjs';
import { readJson, versionOf } from '../harness/prepare.mjs';
import { median } from '../harness/timing.mjs';
import { writeToPage } from '../report/page.mjs';
import { writeFormatted } from '../report/results.mjs';
import { CONTENDERS, SETUPS } from './setups.mjs';

const FILE = fromRoot('bench/http/results.json');
const PACKAGES = [
  ...['@nestjs/core', '@nestjs/cache-manager', 'cache-manager'],
  ...['express', 'compression', 'fastify', '@fastify/compress'],
];

/** What a run's figures depend on. Its `rows` are `{ platform, setup, rates }`, by contender. */
export function newRun(settings) {
  return {
    date: new Date().toISOString().slice(0, 10),
    machine: {
      cpu: cpus()[0].model,
      cores: availableParallelism(),
      system: `${process.platform} ${process.arch}`,
    },
    versions: {
      Node: process.versions.node,
      ...Object.fromEntries(PACKAGES.map((name) => [name, versionOf(`node_modules/${name}`)])),
    },
    settings,
    rows: [],
  };
}

export const readSaved = () => readJson(FILE);

/** Writes the run to its file, and its summary to the benchmarks page. */
export async function save(run) {
  await writeFormatted(FILE, JSON.stringify(run));
  await writeToPage({ routes: summaryOf(run) });
}

function conditionsOf({ machine, versions, settings }) {
  return (
    `Node ${versions.Node} and Nest ${versions['@nestjs/core']} on ${machine.cores} x ${machine.cpu}. ` +
    `${settings.connections} connections, the median of ${settings.rounds} rounds of ${settings.seconds} s.`
  );
}

/** One line for each adapter and route. */
function summaryOf(run) {
  const lines = run.rows.map(({ platform, setup, rates }) =>
    lineOf([
      platform,
      SETUPS[setup].title,
      whole(median(rates.ours)),
      ...ratiosOf(rates.ours, rates),
    ]),
  );
  return [
    conditionsOf(run),
    '',
    '| Adapter | Route | Our requests/s | Of the official | Of the ceiling |',
    '| --- | --- | ---: | ---: | ---: |',
    ...lines,
  ].join('\n');
}

/** The conditions of a run, and the head of its full table, in Markdown. */
export function headOf(run) {
  return [
    conditionsOf(run),
    '',
    '| Adapter | Route | Server | Requests/s | Range | Of the official | Of the ceiling |',
    '| --- | --- | --- | ---: | ---: | ---: | ---: |',
  ].join('\n');
}

export function linesOf({ platform, setup, rates }) {
  const lines = Object.entries(rates).map(([contender, own]) =>
    lineOf([
      ...[platform, SETUPS[setup].title, CONTENDERS[contender], whole(median(own))],
      `${whole(Math.min(...own))} to ${whole(Math.max(...own))}`,
      ...ratiosOf(own, rates),
    ]),
  );
  return lines.join('\n');
}

function ratiosOf(own, { official, ceiling }) {
  return [
    `${(median(own) / median(official)).toFixed(2)}x`,
    ceiling ? `${Math.round((median(own) / median(ceiling)) * 100)}%` : '',
  ];
}

const whole = (rate) => Math.round(rate).toLocaleString('en');
const lineOf = (cells) => `| ${cells.join(' | ')} |`;
