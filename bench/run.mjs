import { parseArgs } from 'node:util';
import { node } from '../scripts/run.mjs';
import { installPeers, nodeOf, npmRun } from './harness/prepare.mjs';
import { takeTurns } from './harness/turns.mjs';
import { save } from './report/results.mjs';
import { format, section, targetTable, verdicts } from './report/tables.mjs';
import { SUBJECTS } from './subjects/index.mjs';
import { ROWS, SUITES } from './suites/index.mjs';

const USAGE = `Usage: npm run bench -- [memory] [redis] [startup] [options]

  --only <row,...>         Only these rows
  --subjects <subject,...> Only these subjects
  --rounds <n>             Processes per subject and row (default 5)
  --duration <ms>          How long each process times its calls
  --save                   Write the rows to bench/results.json
  --no-build               Use dist/ as it is
  --list                   Show the rows and their subjects`;

const options = readOptions();
const rows = ROWS.filter(({ suite }) => options.suites?.includes(suite) ?? true)
  .filter(({ id }) => options.only?.includes(id) ?? true)
  .map((row) => ({
    ...row,
    subjects: row.subjects.filter((id) => options.subjects?.includes(id) ?? true),
  }))
  .filter(({ subjects }) => subjects.length > 0);
if (rows.length === 0) refuse('No row has those subjects in those suites.');

if (options.list) {
  for (const { suite, id, subjects } of rows) console.log(`${suite} ${id}: ${subjects.join(' ')}`);
  process.exit();
}

if (!options['no-build']) npmRun('build');
installPeers();
const redis = rows.some(({ suite }) => suite === 'redis') ? await openRedis() : undefined;
const follows = rows.some(({ subjects }) =>
  subjects.some((id) => SUBJECTS[id].module === 'follow'),
);
const postgres = follows ? await openPostgres() : undefined;

const results = {};
for (const row of rows) {
  results[row.id] = await measure(row);
  console.log(`${section(row, results)}\n\n${targetTable(row, results)}`);
  if (options.save) await save(results, redis?.version);
}
summarise();
await Promise.all([redis?.server.stop(), postgres?.server.stop()]);

/** Each round starts with another subject, so that none always runs first. */
async function measure({ id, measure: how, subjects, rounds = options.rounds }) {
  const figures = Object.fromEntries(subjects.map((subject) => [subject, []]));
  for (let round = 0; round < rounds; round++) {
    const order = subjects.map((_, i) => subjects[(i + round) % subjects.length]);
    const workers = order.map((subject, database) => ({
      args: [id, subject, options.duration ?? ''],
      env: {
        BENCH_REDIS_URL: redis && `${redis.server.url}/${database}`,
        BENCH_POSTGRES_URL: postgres?.url,
      },
      execPath: SUBJECTS[subject].node && nodeOf(SUBJECTS[subject].node),
    }));
    await redis?.server.command('FLUSHALL');
    const outputs = await (how.startsWith('calls.') ? takeTurns(workers) : oneByOne(workers));
    for (const [index, output] of outputs.entries()) {
      const subject = order[index];
      // Anything beside the figure is a warning from the subject, which voids the figure.
      if (!/^[\d.e+-]+\n$/.test(output)) throw new Error(`${subject} on ${id} said:\n${output}`);
      figures[subject].push(Number(Number(output).toPrecision(5)));
    }
  }
  return figures;
}

async function oneByOne(workers) {
  const outputs = [];
  for (const { args } of workers) {
    await redis?.server.command('FLUSHALL');
    const env = { BENCH_REDIS_URL: redis?.server.url };
    outputs.push(await node(['bench/worker.mjs', ...args], { env }));
  }
  return outputs;
}

function summarise() {
  const all = rows.flatMap((row) => verdicts(row, results).map((verdict) => ({ row, ...verdict })));
  const missed = all.filter(({ met }) => !met);
  console.log(`${all.length - missed.length} of ${all.length} targets met.`);
  for (const { row, text, sign, bound, measured } of missed) {
    console.log(`- ${row.id}: ${text} is ${format(measured)}, and should be ${sign} ${bound}.`);
  }
}

async function openRedis() {
  const { infoOf, startRedis } = await import('./harness/redis.mjs');
  const server = await startRedis();
  return { server, version: await infoOf(server, 'redis_version') };
}

async function openPostgres() {
  return (await import('./harness/postgres.mjs')).startPostgres();
}

function readOptions() {
  const text = { type: 'string' };
  const flag = { type: 'boolean' };
  const known = { only: text, subjects: text, rounds: text, duration: text };
  let parsed;
  try {
    const flags = { save: flag, list: flag, 'no-build': flag };
    parsed = parseArgs({ allowPositionals: true, options: { ...known, ...flags } });
  } catch (error) {
    refuse(error.message);
  }
  const { values, positionals } = parsed;
  for (const name of ['rounds', 'duration']) {
    if (!/^[1-9]\d*$/.test(values[name] ?? '1')) refuse(`--${name} takes a whole number above 0.`);
  }
  if (values.save && values.subjects) refuse('--save takes whole rows: leave out --subjects.');
  const among = (kind, names, valid) => {
    const unknown = names?.find((name) => !valid.includes(name));
    if (unknown !== undefined) refuse(`There is no ${kind} "${unknown}".`);
    return names?.length ? names : undefined;
  };
  return {
    ...values,
    rounds: Number(values.rounds ?? 5),
    suites: among('suite', positionals, Object.keys(SUITES)),
    only: among(
      'row',
      values.only?.split(','),
      ROWS.map(({ id }) => id),
    ),
    subjects: among(
      'subject',
      values.subjects?.split(','),
      ROWS.flatMap(({ subjects }) => subjects),
    ),
  };
}

function refuse(reason) {
  console.error(`${reason}\n\n${USAGE}`);
  process.exit(2);
}
