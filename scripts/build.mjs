// Compiles lib/ into dist/esm and dist/cjs, unless dist/ was built from these very sources.
import { createHash } from 'node:crypto';
import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { isAbsolute, join } from 'node:path';
import buildPage from './build-page.mjs';
import { fromRoot, node } from './run.mjs';

const INPUTS = [
  'package.json',
  'package-lock.json',
  'scripts/build.mjs',
  'tsconfig.build.json',
  'tsconfig.json',
];
const STAMP = fromRoot('dist/.fingerprint');
/** One file for each source file. It is not published. */
const MODULES = 'dist/modules';

function fingerprint() {
  const sources = readdirSync(fromRoot('lib'), { recursive: true }).map((f) => join('lib', f));
  const files = [...INPUTS, ...sources.sort()].filter((file) => statSync(fromRoot(file)).isFile());
  const hash = createHash('sha256');
  for (const file of files) hash.update(file).update(readFileSync(fromRoot(file)));
  return hash.digest('hex');
}

/** Only emits: `npm run typecheck` checks the types. Both builds get the same declarations. */
async function compile() {
  const tsc = fromRoot('node_modules/typescript/bin/tsc');
  const output = ['--outDir', MODULES, '--declarationDir', 'dist/esm'];
  await node([tsc, '--project', 'tsconfig.build.json', '--noCheck', ...output]);
  cpSync(fromRoot('dist/esm'), fromRoot('dist/cjs'), { recursive: true });
}

/**
 * Joins the modules into a few files, since Node takes longer to find and link a module than to run
 * it. A module that several entry points use goes into a file that they share, so it exists once.
 * Nothing is minified, and classes and functions keep their names for logs and stack traces.
 */
async function bundle() {
  const { rollup } = await import('rollup');
  const { exports } = JSON.parse(readFileSync(fromRoot('package.json'), 'utf8'));
  const names = Object.values(exports).flatMap(
    (target) => target.import?.match(/^\.\/dist\/esm\/(.+)\.js$/)[1] ?? [],
  );
  const bundled = await rollup({
    input: Object.fromEntries(names.map((name) => [name, fromRoot(MODULES, `${name}.js`)])),
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    // Tree shaking also folds constants, and could so undo what hides an optional peer from bundlers.
    treeshake: false,
    onwarn({ code, message }) {
      // TypeScript's helpers for decorators look for themselves on `this`, and expect none.
      if (code !== 'THIS_IS_UNDEFINED') throw new Error(message);
    },
  });
  const output = {
    chunkFileNames: 'shared/[name].js',
    // Every application loads the main entry point, so all that it uses goes into one file.
    manualChunks: {
      core: [fromRoot(MODULES, 'index.js')],
      serializer: [fromRoot(MODULES, 'values/serializer/index.js')],
    },
    minifyInternalExports: false,
    hoistTransitiveImports: false,
    generatedCode: { constBindings: true },
  };
  await bundled.write({ ...output, dir: fromRoot('dist/esm'), format: 'es' });
  await bundled.write({
    ...output,
    dir: fromRoot('dist/cjs'),
    format: 'cjs',
    esModule: true,
    interop: 'auto',
    // Jest cannot run `import()` without a flag.
    dynamicImportInCjs: false,
  });
  writeFileSync(fromRoot('dist/cjs/package.json'), '{ "type": "commonjs" }\n');
}

async function build() {
  rmSync(fromRoot('dist'), { recursive: true, force: true });
  await compile();
  await bundle();
}

await buildPage();
const current = fingerprint();
if (!existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== current) {
  await build();
  writeFileSync(STAMP, current);
}
