// Compiles the code of the recipes, the walkthrough and the README's first example, and runs each
// page's test from test/recipes on it. Arguments pick tests by name.
import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { readPage } from '../check-docs/page.mjs';
import { installFromConda, requireMicromamba } from '../conda.mjs';
import { fromRoot, node } from '../run.mjs';
import { extract } from './extract.mjs';

// Inside the repository, the name "nestjs-cached" resolves to the build through its exports.
const SOURCES = '.cache/recipes';
const BUILD = '.cache/recipes-build';

const blocksOf = (file) => readPage(fromRoot(file)).blocks;
const readme = blocksOf('README.md').find(({ language }) => language === 'ts');
const pages = new Map([
  ['readme', [{ ...readme, name: 'app.module.ts' }]],
  ['getting-started', blocksOf('docs/getting-started.md')],
  ...readdirSync(fromRoot('docs/recipes')).map((file) => [
    basename(file, '.md'),
    blocksOf(`docs/recipes/${file}`),
  ]),
]);

const wanted = process.argv.slice(2);
const names = [...pages.keys()].filter(
  (name) => wanted.length === 0 || wanted.some((text) => name.includes(text)),
);
if (names.length === 0) throw new Error(`No such page. Pick from: ${[...pages.keys()].join(', ')}`);

const env = { ...process.env };
if (names.includes('mongoose')) {
  requireMicromamba('the MongoDB on which the Mongoose recipe runs');
  env.MONGOD = join(await installFromConda('mongodb', '8'), 'mongod');
}

for (const folder of [SOURCES, BUILD]) rmSync(fromRoot(folder), { recursive: true, force: true });
for (const [name, blocks] of pages) extract(blocks, fromRoot(SOURCES, name));
// Vitest takes the settings for decorators from the nearest tsconfig.json.
writeFileSync(
  fromRoot(SOURCES, 'tsconfig.json'),
  '{ "extends": "../../tsconfig.json", "include": ["."] }',
);
// The walkthrough's test also runs the page's commands.
writeFileSync(fromRoot(SOURCES, 'blocks.json'), JSON.stringify(pages.get('getting-started')));

// Generating a client needs no schema engine. Naming any program keeps Prisma from downloading one.
await node(
  ['node_modules/prisma/build/index.js', 'generate', '--schema', `${SOURCES}/prisma/schema.prisma`],
  { env: { PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' } },
);
await node(['node_modules/typescript/bin/tsc', '--project', 'test/recipes', '--outDir', BUILD]);
// An application finds its assets beside its compiled files.
cpSync(fromRoot(SOURCES), fromRoot(BUILD, SOURCES), { recursive: true });

// The tests run in plain Node, since Jest loads modules in a way of its own.
const tests = names.map((name) => `${BUILD}/test/recipes/${name}.test.js`);
const flags = ['--enable-source-maps', '--test', '--test-reporter=spec', '--test-concurrency=2'];
const options = { cwd: fromRoot(), env, stdio: 'inherit', timeout: 600_000 };
process.exitCode = spawnSync(process.execPath, [...flags, ...tests], options).status ?? 1;
