// Usage: npm run soak -- [--operations 1000000] [--seed 1]
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { build } from 'esbuild';

const { values } = parseArgs({
  options: {
    operations: { type: 'string', default: '1000000' },
    seed: { type: 'string', default: '1' },
  },
});

const outfile = resolve('node_modules/.cache/nestjs-cached/soak.mjs');
await build({
  entryPoints: ['bench/soak/soak.ts'],
  outfile,
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
});
const { soak, objectionsTo } = await import(pathToFileURL(outfile).href);

const report = await soak({ operations: Number(values.operations), seed: Number(values.seed) });
console.log(report);
const objections = objectionsTo(report);
console.log(objections.length === 0 ? 'Passed.' : `Failed:\n${objections.join('\n')}`);
process.exitCode = objections.length === 0 ? 0 : 1;
