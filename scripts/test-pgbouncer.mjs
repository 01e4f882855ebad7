// Runs the tests of `follow` behind PgBouncer in transaction mode.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { fromRoot } from './run.mjs';

const FOLDERS = ['test/postgres', 'test/follow'];

/** By reason: the files that do not run here. */
const FILES_LEFT_OUT = {
  'They test how a text is read, or how a library is found, which no pooler changes': [
    ...['copies', 'effects', 'keys-in-triggers', 'literals', 'long-texts', 'statements', 'version'],
    ...['lists', 'probe'],
  ],
  'Its tests end a backend, hold a session lock, or name a statement, so they need their own session':
    ['harm'],
};

/** By reason: a part of the name of each test that does not run here. */
const TESTS_LEFT_OUT = {
  'A setting must outlast its transaction': [
    ...['false)" before', '"set role %"', '"set search_path = %, public"', '"set schema '],
    ...['on connect', 'only where it differs', 'whose schema is made while', 'each load sets it'],
    ...['follows the search path after', 'is counted as "unknown-session"'],
  ],
  'PgBouncer refuses "options" in the first message': [
    ...[
      'in the options',
      'leaves a function that builds SQL cached',
      'a function that each tenant has for itself',
    ],
  ],
  'LISTEN needs a session': ['whoever hears a NOTIFY'],
  'postgres_fdw would leave its search_path on the connections that it shares with the test': [
    'a table that another database reaches',
  ],
  'A temporary table must outlast its transaction': [
    ...[': create temp table % (line text) /', ': create temp table % as', ': select * into temp'],
    ...[
      ': create temporary table',
      'with a new name for each import',
      'is counted as "unknown-name"',
    ],
    ...[
      'real table after ["create temp table log (line text)",',
      'does not store a load that reads "',
    ],
  ],
};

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
const tests = ['--testNamePattern', `^(?![^]*(${parts.join('|')}))`, '--runTestsByPath', ...files];
const { status } = spawnSync(process.execPath, [...flags, ...jest, ...tests], {
  cwd: fromRoot(),
  env: { ...process.env, PGBOUNCER: '1' },
  stdio: 'inherit',
});
process.exitCode = status ?? 1;
