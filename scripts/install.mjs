// Brings node_modules in line with the lockfile, and does nothing when it already is.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fromRoot } from './run.mjs';

const readJson = (file) => JSON.parse(readFileSync(file, 'utf8'));

function isInPlace([folder, { version, optional }]) {
  const manifest = fromRoot(folder, 'package.json');
  // Most optional packages are binaries for other platforms.
  return existsSync(manifest) ? readJson(manifest).version === version : optional;
}

const { packages } = readJson(fromRoot('package-lock.json'));
const dependencies = Object.entries(packages).filter(([folder]) => folder !== '');

if (!dependencies.every(isInPlace)) {
  console.log('Installing the dependencies...');
  // Without --include=dev, NODE_ENV=production would leave out the compiler.
  execSync('npm install --include=dev --no-save --ignore-scripts --no-audit --no-fund', {
    cwd: fromRoot(),
    stdio: 'inherit',
  });
}
