// Runs the store contract on the servers that `npm test` does not have, from conda-forge.
// With --check, it only makes sure that they could be installed.
import { spawnSync } from 'node:child_process';
import { installFromConda, requireMicromamba } from './conda.mjs';
import { fromRoot, run } from './run.mjs';

const SERVERS = [
  { program: 'redis-server', version: '7.2' },
  { program: 'redis-server', version: '8' },
  { program: 'valkey-server', version: '9' },
];

/** The contract, also under hosted rules, and the tests that depend on how a server words its errors. */
const TESTS = ['contract', 'hosted', 'permissions'].map(
  (name) => `test/stores/redis/${name}.spec.ts`,
);

function passesOn(binary) {
  const flags = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning'];
  const jest = [...flags, 'node_modules/jest/bin/jest.js', '--runTestsByPath', ...TESTS];
  const env = { ...process.env, REDIS_SERVER: binary };
  return spawnSync(process.execPath, jest, { cwd: fromRoot(), env, stdio: 'inherit' }).status === 0;
}

requireMicromamba('the Redis 7.2, Redis 8 and Valkey on which the store contract must pass');

for (const { program, version } of process.argv.includes('--check') ? [] : SERVERS) {
  const binary = `${await installFromConda(program, version)}/${program}`;
  console.log(`\n${await run(binary, ['--version'])}`);
  if (!passesOn(binary)) process.exitCode = 1;
}
