import { availableParallelism } from 'node:os';
import vm from 'node:vm';

// Fastify requires these ES modules. Before Node 24.9, Jest needs them turned into CommonJS.
const REQUIRED_ESM = String.raw`node_modules[/\\](cookie|path-to-regexp)[/\\]dist[/\\]index\.js$`;
const jestRequiresEsm = typeof vm.SourceTextModule?.prototype.hasAsyncGraph === 'function';

/** @type {import('jest').Config} */
export default {
  roots: ['<rootDir>/lib', '<rootDir>/test'],
  testMatch: ['<rootDir>/test/**/*.spec.ts'],
  globalSetup: '<rootDir>/scripts/build-page.mjs',
  testEnvironment: '<rootDir>/test/support/jest/environment.mjs',
  testSequencer: '<rootDir>/test/support/jest/sequencer.mjs',
  testTimeout: 30_000,
  // Many tests wait for a server or a timer, so one worker for each core would leave cores idle.
  maxWorkers: availableParallelism() + 1,
  // A worker keeps the ES modules of every test file that it has run.
  workerIdleMemoryLimit: '1GB',
  extensionsToTreatAsEsm: ['.ts'],
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
  transform: { [String.raw`\.ts$|${REQUIRED_ESM}`]: ['ts-jest', { useESM: true }] },
  transformIgnorePatterns: [
    jestRequiresEsm ? 'node_modules' : `^(?!.*${REQUIRED_ESM}).*node_modules`,
  ],
};
