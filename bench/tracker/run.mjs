// Hits, stale answers and requests per second in an issue tracker that has `follow: postgres()`.
// Usage: node bench/tracker/run.mjs [--orm Prisma] [--requests 3000] [--store redis]
//   --only hits  leaves out the timed pass
//   --routes     also prints the hits of each route
//   --save       writes the run to bench/tracker/results.json, and its tables to docs/benchmarks.md
// A short run: node bench/tracker/run.mjs --orm Drizzle --only hits --requests 1500 --routes
import { parseArgs } from 'node:util';
import { fromRoot } from '../../scripts/run.mjs';
import { bundle } from '../follow/bundle.mjs';
import { npmRun } from '../harness/prepare.mjs';
import { startRedis } from '../harness/redis.mjs';
import { compile } from './compile.mjs';
import { ORMS } from './orms/index.mjs';
import { newRun, routesTable, save, summaryOf, sumOf } from './report.mjs';
import { databaseSql } from './rows.mjs';
import { sequentialPass } from './sequential-pass.mjs';
import { CALLERS, timedPass } from './timed-pass.mjs';
import { requestsOf } from './workload.mjs';

/** The release in which any read that is not by key depends on its whole table. */
const RELEASE = 'b04597d';
const FEWEST_REQUESTS = 100;
const CHOICES = { orm: Object.keys(ORMS), store: ['memory', 'redis'], only: ['hits'] };

const { values: options } = parseArgs({
  options: {
    orm: { type: 'string', multiple: true, default: CHOICES.orm },
    requests: { type: 'string', default: '3000' },
    store: { type: 'string', default: 'memory' },
    only: { type: 'string' },
    routes: { type: 'boolean' },
    save: { type: 'boolean' },
  },
});
for (const [name, choices] of Object.entries(CHOICES)) {
  const wrong = [options[name] ?? []].flat().find((value) => !choices.includes(value));
  if (wrong !== undefined)
    throw new Error(`--${name} must be one of ${choices.join(', ')}. Got ${wrong}.`);
}
if (!/^\d+$/.test(options.requests) || options.requests < FEWEST_REQUESTS) {
  throw new Error(
    `--requests must be a whole number from ${FEWEST_REQUESTS} up. Got ${options.requests}.`,
  );
}
if (options.save && (options.only || new Set(options.orm).size < CHOICES.orm.length))
  throw new Error('--save replaces all the saved tables. Leave out --only and --orm.');

npmRun('build');
const { releasedPackage } = await import(
  await bundle('test/support/released.ts', 'bench-released')
);
const { startPostgres } = await import(await bundle('test/support/postgres.ts', 'bench-postgres'));
const released = releasedPackage(RELEASE);
const requests = requestsOf(Number(options.requests));
const sql = databaseSql();
const run = newRun(options.orm, {
  requests: requests.length,
  store: options.store,
  callers: CALLERS,
  release: RELEASE,
});

async function measure(orm) {
  const trial = {
    files: { ours: await compile(orm, fromRoot()), released: await compile(orm, released) },
    requests,
    newDatabase: () => server.createDatabase(sql),
    redisUrl: redis?.url,
  };
  const { changedBy, ...counts } = await sequentialPass(trial);
  return options.only ? counts : { ...counts, timed: await timedPass(trial, changedBy) };
}

const server = await startPostgres();
const redis = options.store === 'redis' ? await startRedis() : undefined;
try {
  for (const name of options.orm) {
    console.log(`Running ${name}...`);
    run.orms[name] = await measure(ORMS[name]);
    const { routes } = run.orms[name];
    if (options.routes) console.log(`\n${routesTable(name, routes)}\n`);
    if (sumOf(routes, 'stale') > 0) process.exitCode = 1;
  }
} finally {
  await Promise.all([server.stop(), redis?.kill()]);
}
console.log(`\n${summaryOf(run)}`);
if (options.save) await save(run);
