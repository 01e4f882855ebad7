import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { fromRoot } from '../../scripts/run.mjs';
import { readJson } from '../harness/prepare.mjs';

const OUTPUT = fromRoot(`node_modules/.cache/nestjs-cached/bench-tracker-${process.pid}`);
process.once('exit', () => rmSync(OUTPUT, { recursive: true, force: true }));

/** Leaves each import of nestjs-cached out of the bundle, and points it at the build in `root`. */
function usingBuildIn(root) {
  const { exports } = readJson(join(root, 'package.json'));
  const resolve = ({ path }) => {
    const file = exports[path.replace('nestjs-cached', '.')].import;
    return { path: pathToFileURL(join(root, file)).href, external: true };
  };
  return {
    name: 'nestjs-cached',
    setup: (bundler) => bundler.onResolve({ filter: /^nestjs-cached(\/|$)/ }, resolve),
  };
}

/**
 * Compiles the application for an ORM and for the build of nestjs-cached in `root`. Returns a file
 * that lasts as long as this process. esbuild emits no decorator metadata, so the application uses
 * `@Inject` and names each column's type.
 */
export async function compile(orm, root) {
  await orm.prepare?.();
  const outfile = join(OUTPUT, `${randomUUID()}.mjs`);
  const contents = `
    import { serve } from './app/serve.js';
    import * as orm from './orms/${orm.folder}/module.js';
    await serve(orm);`;
  await build({
    stdin: { contents, resolveDir: fromRoot('bench/tracker') },
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    target: 'node20',
    keepNames: true,
    plugins: [usingBuildIn(root)],
  });
  return outfile;
}
