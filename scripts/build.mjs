// Compiles lib/ into dist/esm and dist/cjs, unless dist/ was built from these very sources.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import buildPage from './build-page.mjs';
import { fromRoot, node } from './run.mjs';

const INPUTS = ['package-lock.json', 'scripts/build.mjs', 'tsconfig.build.json', 'tsconfig.json'];
const STAMP = fromRoot('dist/.fingerprint');

function fingerprint() {
  const sources = readdirSync(fromRoot('lib'), { recursive: true }).map((f) => join('lib', f));
  const files = [...INPUTS, ...sources.sort()].filter((file) => statSync(fromRoot(file)).isFile());
  const hash = createHash('sha256');
  for (const file of files) hash.update(file).update(readFileSync(fromRoot(file)));
  return hash.digest('hex');
}

/** Only emits: `npm run typecheck` checks the types, once for both formats. */
function compile(...options) {
  const tsc = fromRoot('node_modules/typescript/bin/tsc');
  return node([tsc, '--project', 'tsconfig.build.json', '--noCheck', ...options]);
}

async function build() {
  rmSync(fromRoot('dist'), { recursive: true, force: true });
  await Promise.all([
    compile('--outDir', 'dist/esm'),
    compile('--outDir', 'dist/cjs', '--module', 'commonjs', '--moduleResolution', 'bundler'),
  ]);
  writeFileSync(fromRoot('dist/cjs/package.json'), '{ "type": "commonjs" }\n');
}

await buildPage();
const current = fingerprint();
if (!existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== current) {
  await build();
  writeFileSync(STAMP, current);
}
