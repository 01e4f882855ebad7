import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { fromRoot, run } from '../run.mjs';

/** What every app of a Nest version installs, beside the library. */
export function nestPackages(major) {
  const parts = ['common', 'core', 'platform-express', 'platform-fastify', 'testing'];
  const nest = parts.map((part) => `@nestjs/${part}@${major}`);
  return [...nest, 'rxjs@7', '@types/node@20', 'ts-jest@29'];
}

/** Returns a function that installs the packages on its first call, and resolves to the folder. */
export function project(folder, packages) {
  async function install() {
    mkdirSync(folder);
    writeFileSync(join(folder, 'package.json'), '{ "private": true }\n');
    const flags = ['--include=dev', '--legacy-peer-deps=false', '--no-audit', '--no-fund'];
    await run('npm', ['install', ...flags, ...(await packages())], { cwd: folder });
    return folder;
  }
  let installed;
  return () => (installed ??= install());
}

/** Commits the working tree to a new repository, so that the URL holds uncommitted changes too. */
export async function gitUrl(repository) {
  const git = (...args) =>
    run('git', ['--git-dir', repository, '--work-tree', fromRoot(), ...args]);
  await run('git', ['init', '--bare', repository]);
  await git('add', '--all');
  await git(
    ...['-c', 'user.name=check', '-c', 'user.email=check@localhost'],
    ...['commit', '--no-gpg-sign', '--no-verify', '--message', 'The working tree'],
  );
  return `git+${pathToFileURL(repository)}`;
}
