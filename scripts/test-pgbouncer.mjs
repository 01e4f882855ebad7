// Runs the tests of `follow` behind PgBouncer in transaction mode.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { fromRoot } from './run.mjs';

const FOLDERS = ['test/postgres', 'test/follow'];

/** By reason: the files that do not run here. */
const FILES_LEFT_OUT = {
  'What they test does not depend on the connection': [
    ...['copies', 'effects', 'keys-in-triggers', 'literals', 'long-texts', 'statements', 'version'],
  ],
  'They start no PostgreSQL': ['several-databases'],
};

/** By reason: a part of the name of each test that does not run here. */
const TESTS_LEFT_OUT = {};

const leftOut = Object.values(FILES_LEFT_OUT).flat();
const files = FOLDERS.flatMap((folder) =>
  readdirSync(fromRoot(folder), { recursive: true }).map((file) => `${folder}/${file}`),
).filter(
  (file) => file.endsWith('.spec.ts') && !leftOut.some((name) => file.endsWith(`/${name}.spec.ts`)),
);

for (const [reason, names] of Object.entries({ ...FILES_LEFT_OUT, ...TESTS_LEFT_OUT }))
  console.log(`Left out. ${reason}:\n${names.map((name) => `  ${name}\n`).join('')}`);

const parts = Object.values(TESTS_LEFT_OUT)
  .flat()
  .map((name) => name.replace(/[^\w ]/g, '\\$&'));
const flags = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning'];
const jest = ['node_modules/jest/bin/jest.js', ...process.argv.slice(2)];
const tests = [
  '--testNamePattern',
  `^(?![^]*(${parts.join('|') || 'NOTHINGXX'}))`,
  '--runTestsByPath',
  ...files,
];
const { status } = spawnSync(process.execPath, [...flags, ...jest, ...tests], {
  cwd: fromRoot(),
  env: { ...process.env, PGBOUNCER: '1' },
  stdio: 'inherit',
});
process.exitCode = status ?? 1;
