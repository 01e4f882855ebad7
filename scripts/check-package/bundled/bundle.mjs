// Makes the bundles that the first argument lists. Every package that is not named there stays outside.
import { isBuiltin } from 'node:module';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import * as esbuild from 'esbuild';
import webpack from 'webpack';

const ALWAYS_OUTSIDE = [
  '@nestjs/common',
  '@nestjs/core',
  'libpg-query',
  'pg-native',
  'reflect-metadata',
  'rxjs',
];
/** What esbuild's users add, so that CommonJS code in an ES module can reach Node's own modules. */
const REQUIRE =
  "import { createRequire as newRequire } from 'node:module'; const require = newRequire(import.meta.url);";

/** Each resolves to the files that it has put into the bundle. */
const BUNDLERS = {
  async webpack({ entry, file, output, outside }) {
    const isModule = output === 'esm';
    const isOutside = (name) => outside.some((one) => name === one || name.startsWith(`${one}/`));
    const stats = await promisify(webpack)({
      mode: 'production',
      optimization: { minimize: false, concatenateModules: false },
      target: 'node20',
      entry: resolve(entry),
      experiments: { outputModule: isModule },
      output: { path: resolve(file, '..'), filename: file.split('/').at(-1), module: isModule },
      // Without "module-sync", a `require` gets the CommonJS build.
      resolve: {
        conditionNames: ['node'],
        byDependency: {
          esm: { conditionNames: ['node', 'import'] },
          commonjs: { conditionNames: ['node', 'require'] },
        },
      },
      externals: async ({ request, dependencyType }) => {
        if (isBuiltin(request) || !isOutside(request)) return undefined;
        return `${isModule && dependencyType === 'esm' ? 'module-import' : 'node-commonjs'} ${request}`;
      },
    });
    if (stats.hasErrors()) throw new Error(stats.toString('errors-only'));
    return [...stats.compilation.modules].flatMap((module) => module.resource ?? []);
  },

  async esbuild({ entry, file, output, outside }) {
    const { metafile } = await esbuild.build({
      entryPoints: [entry],
      outfile: file,
      bundle: true,
      minify: true,
      keepNames: true,
      platform: 'node',
      format: output,
      external: outside,
      banner: { js: output === 'esm' ? REQUIRE : '' },
      metafile: true,
    });
    return Object.keys(metafile.inputs);
  },
};

const inputs = [];
for (const bundle of JSON.parse(process.argv[2]))
  inputs.push(
    await BUNDLERS[bundle.bundler]({ ...bundle, outside: [...ALWAYS_OUTSIDE, ...bundle.outside] }),
  );
const builds = inputs.map((files) => [
  ...new Set(files.flatMap((file) => file.match(/nestjs-cached\/dist\/(\w+)\//)?.[1] ?? [])),
]);
console.log(JSON.stringify(builds));
