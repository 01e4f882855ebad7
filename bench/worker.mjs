// Measures one subject on one row, and prints the figure. It neither installs nor builds.
// Run by hand on a Redis row, it starts a server of its own.
//
//   node [--cpu-prof] bench/worker.mjs <row> <subject> [milliseconds to measure for]

import { SUBJECTS } from './subjects/index.mjs';
import { ROWS } from './suites/index.mjs';

const [rowId, subjectId, duration] = process.argv.slice(2);
const row = ROWS.find(({ id }) => id === rowId);
const subject = SUBJECTS[subjectId];
if (!row || !subject) {
  console.error('Give a row and a subject. "node bench/run.mjs --list" shows them.');
  process.exit(2);
}

const setup = { ...row.setup, ...(duration && { duration: Number(duration) }) };
if (row.suite === 'redis') {
  const startOwn = async () => (await import('./harness/redis.mjs')).startRedis();
  setup.url = process.env.BENCH_REDIS_URL ?? (await startOwn()).url;
}

const [file, name] = row.measure.split('.');
const { [name]: measure } = await import(`./measures/${file}.mjs`);
console.log(String(await measure(subject, { ...setup, ...subject.setup })));
// Some peers keep timers and sockets open. The servers and processes that were started end too.
process.exit();
