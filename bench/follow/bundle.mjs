import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { fromRoot } from '../../scripts/run.mjs';

/** Compiles a helper of the tests, and returns the URL to import. */
export async function bundle(file, name) {
  // The helpers look for their files under the working directory.
  process.chdir(fromRoot());
  const outfile = fromRoot(`node_modules/.cache/nestjs-cached/${name}.mjs`);
  await build({
    entryPoints: [fromRoot(file)],
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
  });
  return pathToFileURL(outfile).href;
}
