import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { fromRoot, node } from '../run.mjs';
import { project } from './projects.mjs';

const NEST = ['@nestjs/common@11', '@nestjs/core@11', 'reflect-metadata@0.2', 'rxjs@7'];
const PACKAGES = [...NEST, 'pg@8', 'libpg-query@18', 'dataloader@2', 'webpack@5', 'esbuild@0.28'];
const SCHEMA =
  "create table users (id int primary key, name text); insert into users values (1, '')";
const FORMATS = ['esm', 'cjs'];
const EXTENSIONS = { esm: 'mjs', cjs: 'cjs' };

const FOLLOWED = { names: ['Ann', 'Ann', 'Anne'], loads: 2 };

/** What is kept out of the bundle, and what the application must then see. */
const LAYOUTS = {
  'pg inside': { outside: ['dataloader'], expected: FOLLOWED },
  'pg outside': { outside: ['dataloader', 'pg'], expected: FOLLOWED },
  'DataLoader inside': {
    outside: [],
    expected: FOLLOWED,
    warning: /copy of DataLoader in this bundle/,
  },
  'pg inside and the cache outside': {
    outside: ['dataloader', 'nestjs-cached'],
    warning: /postgres\(\{ pg \}\)/,
  },
};

export function bundlerChecks(tarball, workspace) {
  const install = project(join(workspace, 'bundlers'), () => [tarball, ...PACKAGES]);
  return {
    'bundlers: an application with follow is followed or warned': async () => {
      const cwd = await install();
      cpSync(fromRoot('scripts/check-package/bundled'), cwd, { recursive: true });
      const bundles = listBundles();
      const builds = JSON.parse(await node(['bundle.mjs', JSON.stringify(bundles)], { cwd }));
      const server = await startPostgres();
      try {
        const url = await server.createDatabase(SCHEMA);
        for (const [index, bundle] of bundles.entries())
          check(bundle, builds[index], JSON.parse(await node([bundle.file, url], { cwd })));
      } finally {
        await server.stop();
      }
    },
  };
}

/** The layouts that must be followed come in each pair of our build and the bundle's format. */
function listBundles() {
  const all = ['webpack', 'esbuild'].flatMap((bundler) =>
    Object.entries(LAYOUTS).flatMap(([layout, { outside, warning }]) =>
      FORMATS.flatMap((ours) =>
        (warning ? [ours] : FORMATS).map((output) => ({ bundler, layout, outside, ours, output })),
      ),
    ),
  );
  return all.map((bundle, index) => ({
    ...bundle,
    entry: `main.${EXTENSIONS[bundle.ours]}`,
    file: `out/${index}/main.${EXTENSIONS[bundle.output]}`,
  }));
}

function check({ bundler, layout, outside, ours, output }, builds, { warnings, ...seen }) {
  const { expected, warning } = LAYOUTS[layout];
  const name = `${bundler}, from our ${ours} build to ${output}, with ${layout}`;
  const actual = {
    name,
    builds,
    seen: expected && seen,
    warnings: warnings.map((text) => (warning?.test(text) ? warning : text)),
  };
  assert.deepEqual(actual, {
    name,
    builds: outside.includes('nestjs-cached') ? [] : [ours],
    seen: expected,
    warnings: warning ? [warning] : [],
  });
}

/** The tests' helper is TypeScript, which Node 20 cannot run. */
async function startPostgres() {
  const outfile = fromRoot('node_modules/.cache/nestjs-cached/start-postgres.mjs');
  const entryPoints = [fromRoot('test/support/postgres.ts')];
  await build({
    entryPoints,
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
  });
  return (await import(pathToFileURL(outfile))).startPostgres();
}
