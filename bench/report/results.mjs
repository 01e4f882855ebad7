import { existsSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { isDeepStrictEqual } from 'node:util';
import { fromRoot } from '../../scripts/run.mjs';
import { readJson, versionOf } from '../harness/prepare.mjs';

const FILE = fromRoot('bench/results.json');

/** `{ date, machine, versions, results }`, or `undefined` if nothing was saved yet. */
export const readSaved = () => (existsSync(FILE) ? readJson(FILE) : undefined);

/** Replaces the rows that were run. The others stay if they come from this machine and these versions. */
export async function save(results, redisVersion) {
  const peers = Object.keys(readJson(fromRoot('bench/package.json')).dependencies);
  const machine = {
    cpu: cpus()[0].model,
    cores: availableParallelism(),
    system: `${process.platform} ${process.arch}`,
  };
  const versions = {
    Node: process.versions.node,
    Nest: versionOf('node_modules/@nestjs/core'),
    'node-redis': versionOf('node_modules/redis'),
    ...Object.fromEntries(peers.map((name) => [name, versionOf(`bench/node_modules/${name}`)])),
  };
  const saved = readSaved();
  const kept = isDeepStrictEqual([saved?.machine, saved?.versions], [machine, versions])
    ? saved
    : {};
  const contents = {
    date: new Date().toISOString().slice(0, 10),
    machine,
    versions,
    redisVersion: redisVersion ?? kept.redisVersion,
    results: { ...kept.results, ...results },
  };
  await writeFormatted(FILE, JSON.stringify(contents));
}

export async function writeFormatted(filepath, text) {
  const { format, resolveConfig } = await import('prettier');
  writeFileSync(filepath, await format(text, { ...(await resolveConfig(filepath)), filepath }));
}
