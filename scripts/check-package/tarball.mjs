import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fromRoot, node, run } from '../run.mjs';
import { checkExports } from './exports.mjs';

const manifest = JSON.parse(readFileSync(fromRoot('package.json'), 'utf8'));
const BUILD = /^package\/dist\/(esm|cjs)\//;

/** Resolves to the path of the tarball that `npm publish` would send. */
export async function pack(workspace) {
  await run('npm', ['pack', '--pack-destination', workspace]);
  return join(workspace, `${manifest.name}-${manifest.version}.tgz`);
}

export function tarballChecks(tarball, workspace) {
  return {
    'tarball: publint': () => run('npx', ['publint', '--strict', tarball]),
    'tarball: types resolve everywhere': () => run('npx', ['attw', tarball]),
    'tarball: holds only the build, the README and the licence': () => checkContents(tarball),
    'exports: each entry point has the names in exports.json': () => checkExports(manifest),
    'tarball: the main entry loads only the required peers': () =>
      checkMainEntry(tarball, join(workspace, 'main-entry')),
  };
}

async function checkContents(tarball) {
  const files = (await run('tar', ['-tzf', tarball])).trim().split('\n');
  const rest = files.filter((file) => !BUILD.test(file)).sort();
  assert.deepEqual(rest, ['package/LICENSE', 'package/README.md', 'package/package.json']);
}

/** Loads both builds where every package but the required peers ends the process that loads it. */
async function checkMainEntry(tarball, folder) {
  const installed = (name) => join(folder, 'node_modules', name);
  const { dependencies, peerDependencies, peerDependenciesMeta } = manifest;

  for (const name of Object.keys({ ...dependencies, ...peerDependencies })) {
    if (name in dependencies || peerDependenciesMeta[name]?.optional) {
      mkdirSync(installed(name), { recursive: true });
      const tripwire = `console.error('The main entry loads ${name}.'); process.exit(1);`;
      writeFileSync(join(installed(name), 'index.js'), tripwire);
    } else {
      mkdirSync(dirname(installed(name)), { recursive: true });
      symlinkSync(fromRoot('node_modules', name), installed(name));
    }
  }

  const cwd = installed(manifest.name);
  mkdirSync(cwd);
  await run('tar', ['-xzf', tarball, '--strip-components=1'], { cwd });
  await node(['dist/esm/index.js'], { cwd });
  await node(['dist/cjs/index.js'], { cwd });
}
