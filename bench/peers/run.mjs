// Runs the scenarios on this package and its peers, and prints the README's table of what they did.
// With --save it rewrites the table in the README. With --check it fails if the README's differs.

import { readFileSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { fromRoot } from '../../scripts/run.mjs';
import { installPeers, npmRun, versionOf } from '../harness/prepare.mjs';
import { runTrial } from './trial.mjs';

const README = fromRoot('README.md');
const [OPEN, CLOSE] = ['<!-- peers -->', '<!-- /peers -->'];
const PEERS = ['cache-manager', 'bentocache', 'async-cache-dedupe'];

const { values: flags } = parseArgs({
  options: { save: { type: 'boolean' }, check: { type: 'boolean' } },
});

npmRun('build');
installPeers();
// These need the packages that the build has just installed.
const { format } = await import('prettier');
const { startRedis } = await import('../harness/redis.mjs');
const { SCENARIOS } = await import('./scenarios.mjs');

const caches = [];
for (const name of ['nestjs-cached', ...PEERS]) caches.push({ name, redis: await startRedis() });

const titles = PEERS.map((name) => `${name} ${versionOf(`bench/node_modules/${name}`)}`);
const header = ['', 'nestjs-cached', ...titles];
const rows = [header, header.map(() => '---')];
for (const scenario of SCENARIOS) {
  console.error(`${scenario.title}...`);
  const cells = caches.map((cache) => observe(scenario, cache));
  rows.push([scenario.title, ...(await Promise.all(cells))]);
}
for (const { redis } of caches) await redis.stop();

const markdown = rows.map((cells) => `| ${cells.join(' | ')} |`).join('\n');
const table = await format(markdown, { parser: 'markdown' });
console.log(`\n${table}`);

if (flags.save || flags.check) {
  const before = readFileSync(README, 'utf8');
  const [start, end] = [before.indexOf(OPEN), before.indexOf(CLOSE)];
  if (start < 0 || end < start) throw new Error(`${README} lacks ${OPEN} followed by ${CLOSE}.`);
  const after = `${before.slice(0, start)}${OPEN}\n\n${table}\n${before.slice(end)}`;
  if (flags.save) writeFileSync(README, after);
  else if (after !== before) {
    console.error('The table in README.md differs. Run: node bench/peers/run.mjs --save');
    process.exitCode = 1;
  }
}

async function observe(scenario, { name, redis }) {
  const { title, options } = scenario;
  try {
    const result = await runTrial(redis, scenario, name);
    if (result === undefined) return 'n/a';
    if (result) return 'yes';
    return options && (await runTrial(redis, scenario, name, options)) ? options.label : 'no';
  } catch (cause) {
    throw new Error(`The scenario "${title}" went wrong on ${name}.`, { cause });
  }
}
