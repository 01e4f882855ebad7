import { execFile } from 'node:child_process';
import { cpSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, describe, expect, it } from '@jest/globals';
import { bundle } from '../support/bundle.js';
import { useDirectories } from '../support/directories.js';
import { runSql } from '../support/postgres.js';
import { usePostgres } from './harness.js';
import { ROWS } from './schema.js';

const { state } = usePostgres();
const newDirectory = useDirectories();
let script: string;
beforeAll(async () => {
  script = await bundle('test/postgres/copies-process.ts');
});

async function run(name: string, file: string, when: string) {
  await runSql(state.url, ROWS);
  const { stdout } = await promisify(execFile)(process.execPath, [
    script,
    state.url,
    name,
    file,
    when,
  ]);
  return JSON.parse(stdout);
}

describe.each([
  ['pg', 'lib/index.js'],
  ['dataloader', 'index.js'],
])('a second copy of %s', (name, main) => {
  it.each([
    ['before the start', name],
    ['before the start', 'alias'],
    ['after many loads', name],
  ])('is followed if it is loaded %s, from the folder "%s"', async (when, folder) => {
    const root = newDirectory();
    cpSync(resolve('node_modules', name), join(root, folder), { recursive: true });
    symlinkSync(resolve('node_modules'), join(root, 'node_modules'));
    const result = await run(name, join(root, folder, main), when);
    expect(result).toMatchObject({ name: 'Anne', isUndone: true });
  });
});

it('warns of a pg-native that is loaded after many loads', async () => {
  const folder = newDirectory();
  writeFileSync(join(folder, 'package.json'), '{ "name": "pg-native" }');
  writeFileSync(join(folder, 'index.js'), '');
  const { warnings } = await run('pg-native', join(folder, 'index.js'), 'after many loads');
  expect(warnings).toEqual([expect.stringContaining('Uninstall pg-native')]);
});
