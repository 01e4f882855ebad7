import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fromRoot, run } from './run.mjs';

/** Ends the process unless micromamba is there to install `what`. */
export function requireMicromamba(what) {
  if (spawnSync('micromamba', ['--version']).status === 0) return;
  console.error(
    `micromamba is not on PATH. It installs ${what}. ` +
      'Install micromamba, or run "npm test", which does not need it.',
  );
  process.exit(1);
}

/** Installs a package of conda-forge once, and resolves to the folder of its programs. */
export async function installFromConda(name, version) {
  const prefix = fromRoot('node_modules/.cache/nestjs-cached/servers', `${name}-${version}`);
  if (!existsSync(`${prefix}/bin`)) {
    const source = ['--override-channels', '--channel', 'conda-forge'];
    await run('micromamba', [
      'create',
      '--yes',
      '--prefix',
      prefix,
      ...source,
      `${name}=${version}`,
    ]);
  }
  return `${prefix}/bin`;
}
