import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fromRoot } from '../../scripts/run.mjs';

export const readJson = (file) => JSON.parse(readFileSync(file, 'utf8'));

/** The installed version of a package, or `undefined`. */
export function versionOf(folder) {
  const manifest = fromRoot(folder, 'package.json');
  return existsSync(manifest) ? readJson(manifest).version : undefined;
}

/** Runs a script of the repository's package.json. */
export function npmRun(script) {
  execSync(`npm run --silent ${script}`, { cwd: fromRoot(), stdio: 'inherit' });
}

const nodes = new Map([[parseInt(process.versions.node), process.execPath]]);

/** The program of a major version of Node. npx fetches any but the one that is running. */
export function nodeOf(major) {
  if (!nodes.has(major)) {
    const command = `npx --yes --package node@${major} --call "node --print process.execPath"`;
    nodes.set(major, execSync(command, { encoding: 'utf8' }).trim());
  }
  return nodes.get(major);
}

export function installPeers() {
  const { packages } = readJson(fromRoot('bench/package-lock.json'));
  const lacks = ([folder, { version, optional }]) =>
    folder !== '' && !optional && versionOf(`bench/${folder}`) !== version;
  if (!Object.entries(packages).some(lacks)) return;
  console.log('Installing the peers...');
  execSync('npm ci --ignore-scripts --no-audit --no-fund', {
    cwd: fromRoot('bench'),
    stdio: 'inherit',
  });
}
