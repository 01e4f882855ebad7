// Runs the HTTP tests on an older Nest, as in `npm run test:nest -- 10`. Further arguments go to Jest.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import config from '../jest.config.js';
import { fromRoot, run } from './run.mjs';

const nest = (major, ...parts) => parts.map((part) => `@nestjs/${part}@${major}`);
const PARTS = [
  'common',
  'core',
  'testing',
  'microservices',
  'websockets',
  'platform-express',
  'platform-fastify',
  'platform-ws',
];

/** What takes the place of the repository's packages: Nest, and all that loads Nest or its Fastify. */
const PACKAGES = {
  10: [
    ...nest(10, ...PARTS, 'terminus'),
    ...nest(12, 'graphql', 'apollo'),
    ...[
      '@nestjs/cache-manager@2',
      'cache-manager@5',
      '@apollo/server@4',
      '@fastify/compress@7',
      '@fastify/view@8',
    ],
  ],
  11: [
    ...nest(11, ...PARTS, 'terminus'),
    ...nest(13, 'graphql', 'apollo'),
    '@nestjs/cache-manager@3',
    '@apollo/server@5',
    '@as-integrations/express5@1',
  ],
};
const COMMON = ['nestjs-i18n@10', 'graphql@16'];

const [major = '11', ...jestArguments] = process.argv.slice(2);
if (!Object.hasOwn(PACKAGES, major))
  throw new Error(`The Nest version must be 10 or 11. Got ${major}.`);

// The project is inside the repository, so Node finds every other package in the repository's own.
const project = fromRoot('.cache', `nest-${major}`);
mkdirSync(project, { recursive: true });
writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }\n');
const flags = [
  '--legacy-peer-deps',
  '--ignore-scripts',
  '--no-audit',
  '--no-fund',
  '--no-package-lock',
];
await run('npm', ['install', ...flags, ...PACKAGES[major], ...COMMON], { cwd: project });

for (const path of ['lib', 'test/http', 'test/support', 'tsconfig.json']) {
  rmSync(join(project, path), { recursive: true, force: true });
  cpSync(fromRoot(path), join(project, path), { recursive: true });
}

console.log(`Nest ${major} has no @nestjs/platform-node, so the tests run on Express and Fastify.`);
const { status } = spawnSync(
  process.execPath,
  [
    ...['--experimental-vm-modules', '--disable-warning=ExperimentalWarning'],
    fromRoot('node_modules/jest/bin/jest.js'),
    ...['--config', JSON.stringify({ ...config, rootDir: project, globalSetup: undefined })],
    ...jestArguments,
  ],
  { cwd: project, env: { ...process.env, NEST_MAJOR: major }, stdio: 'inherit' },
);
process.exitCode = status ?? 1;
