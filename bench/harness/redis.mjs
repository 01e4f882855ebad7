import { rmSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { fromRoot } from '../../scripts/run.mjs';

/** Starts a Redis on loopback for the life of this process, with the tests' helper. */
export async function startRedis() {
  // The helper keeps what it fetches under the working directory.
  process.chdir(fromRoot());
  const outfile = fromRoot('node_modules/.cache/nestjs-cached/bench-redis.mjs');
  await build({
    entryPoints: [fromRoot('test/support/redis.ts')],
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
  });
  const helper = await import(pathToFileURL(outfile).href);
  const redis = await helper.startRedis();
  // The helper ends the server when this process exits, but leaves its empty folder.
  const [, folder] = await redis.command('CONFIG', 'GET', 'dir');
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  return redis;
}

/** One field of the server's INFO. */
export async function infoOf(redis, field) {
  return new RegExp(`^${field}:(.*)$`, 'm').exec(await redis.command('INFO'))[1];
}
