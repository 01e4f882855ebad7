// Imports the given file, if any, and prints what two calls load, and which packages the process has.
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { startApplication } from './application.js';

const [file] = process.argv.slice(2);
const copy = file && (await import(pathToFileURL(file).href)).default;
const { app, cache, warnings } = await startApplication();
let loads = 0;
const read = () =>
  cache.getOrLoad('key', async () => {
    if (copy?.prototype?.load) await new copy(async () => [1]).load(1);
    return ++loads;
  });
await read();
await read();
await app.close();
const files = Object.keys(createRequire(import.meta.url).cache);
const packages = new Set(files.map((one) => /.*node_modules\/((?:@.*?\/)?.*?)\//.exec(one)?.[1]));
console.log(JSON.stringify({ loads, warnings, packages: [...packages] }));
