import { writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { fromRoot } from '../../scripts/run.mjs';
import { readJson, versionOf } from '../harness/prepare.mjs';
import { median } from '../harness/timing.mjs';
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

export async function save(run) {
  const { format, resolveConfig } = await import('prettier');
  const options = { ...(await resolveConfig(FILE)), filepath: FILE };
  writeFileSync(FILE, await format(JSON.stringify(run), options));
}

/** The conditions of a run, and the head of its table, in Markdown. */
export function headOf({ machine, versions, settings }) {
  return [
    `Node ${versions.Node} and Nest ${versions['@nestjs/core']} on ${machine.cores} x ${machine.cpu}. ` +
      `${settings.connections} connections, the median of ${settings.rounds} rounds of ${settings.seconds} s.`,
    '',
    '| Adapter | Route | Server | Requests/s | Range | Of the official | Of the ceiling |',
    '| --- | --- | --- | ---: | ---: | ---: | ---: |',
  ].join('\n');
}

export function linesOf({ platform, setup, rates }) {
  const whole = (rate) => Math.round(rate).toLocaleString('en');
  const lines = Object.entries(rates).map(([contender, own]) => {
    const cells = [
      ...[platform, SETUPS[setup].title, CONTENDERS[contender], whole(median(own))],
      `${whole(Math.min(...own))} to ${whole(Math.max(...own))}`,
      `${(median(own) / median(rates.official)).toFixed(2)}x`,
      rates.ceiling ? `${Math.round((median(own) / median(rates.ceiling)) * 100)}%` : '',
    ];
    return `| ${cells.join(' | ')} |`;
  });
  return lines.join('\n');
}
