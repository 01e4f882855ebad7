// What `follow: postgres()` costs, beside no cache and beside tags written by hand.
// Usage: node bench/follow/run.mjs [--part calls|statements|heap] [--orm Prisma] [--store redis]
//   [--node 24] [--read author|article] [--write update|save] [--calls 60000] [--statements 20000]
//   [--texts 1000000] [--rounds 3] [--save]
// With --save, each part rewrites its table in docs/benchmarks.md.
// A short run: node bench/follow/run.mjs --orm pg --calls 2000 --statements 2000 --texts 20000 --rounds 1
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { ask, nextMessage } from '../harness/children.mjs';
import { nodeOf, npmRun } from '../harness/prepare.mjs';
import { startRedis } from '../harness/redis.mjs';
import { writeToPage } from '../report/page.mjs';
import { bundle } from './bundle.mjs';
import { CALLERS, ROWS, SKEW, WRITE_EVERY } from './workload.mjs';

const TURNS = 40;
const HEAP_SAMPLES = 5;
const PARTS = { calls, statements, heap };

const adapters = await bundle('test/postgres/orms/adapters/index.ts', 'bench-orms');
const { ORMS, SCHEMA, rowsOf } = await import(adapters);
const CHOICES = {
  part: Object.keys(PARTS),
  orm: Object.keys(ORMS),
  node: ['20', '24'],
  store: ['memory', 'redis'],
  read: ['author', 'article'],
  write: ['update', 'save'],
};
const { values: options } = parseArgs({
  options: {
    part: { type: 'string', multiple: true, default: CHOICES.part },
    orm: { type: 'string', multiple: true, default: CHOICES.orm },
    node: { type: 'string', multiple: true, default: CHOICES.node },
    save: { type: 'boolean' },
    store: { type: 'string', default: 'memory' },
    read: { type: 'string', default: 'author' },
    write: { type: 'string', default: 'update' },
    calls: { type: 'string', default: '60000' },
    statements: { type: 'string', default: '20000' },
    texts: { type: 'string', default: '1000000' },
    rounds: { type: 'string', default: '3' },
  },
});
for (const [name, choices] of Object.entries(CHOICES)) {
  const wrong = [options[name]].flat().find((value) => !choices.includes(value));
  if (wrong !== undefined)
    throw new Error(`--${name} must be one of ${choices.join(', ')}. Got ${wrong}.`);
}
for (const name of ['calls', 'statements', 'texts', 'rounds']) {
  if (!/^[1-9]\d*$/.test(options[name]))
    throw new Error(`--${name} must be a positive whole number. Got ${options[name]}.`);
}

const whole = (number) => Math.round(number).toLocaleString('en');
/** What the running part has printed. */
const lines = [];

function print(line) {
  lines.push(line);
  console.log(line);
}

const printRow = (...cells) => print(`| ${cells.join(' | ')} |`);

function printHead(title, ...columns) {
  print(`\n${title}\n`);
  printRow(...columns);
  printRow(...columns.map((_, index) => (index === 0 ? '---' : '---:')));
}

/** Gives each subject a process and a database of its own, for the time of `work`. */
async function withWorkers(subjects, orm, node, work) {
  const workers = [];
  try {
    for (const subject of subjects) {
      const url = await server.createDatabase(`${SCHEMA}; ${rowsOf(ROWS)}; analyze`);
      const { read, write } = options;
      const setup = { subject, orm, url, adapters, read, write, redis: redis?.url };
      const file = new URL('worker.mjs', import.meta.url);
      const program = { execPath: nodeOf(Number(node)), execArgv: ['--expose-gc'] };
      workers.push(fork(file, [JSON.stringify(setup)], program));
      await nextMessage(workers.at(-1));
    }
    return await work(workers);
  } finally {
    const running = workers.filter(({ connected }) => connected);
    await Promise.all(running.map((worker) => worker.kill() && once(worker, 'exit')));
  }
}

/**
 * Each worker does `total` steps of the task, after a warm-up of a quarter as many. They take turns,
 * each round in another order, so that a busy spell hits them all. Returns the sums of their counts.
 */
async function takeTurns(workers, task, total) {
  const sums = workers.map(() => ({}));
  for (let turn = 0; turn < TURNS * 1.25; turn++) {
    for (const offset of workers.keys()) {
      const index = (turn + offset) % workers.length;
      const counts = await ask(workers[index], { task, steps: Math.ceil(total / TURNS) });
      for (const [name, count] of Object.entries(counts)) {
        // A stale answer counts in the warm-up too.
        if (turn >= TURNS / 4 || name === 'stale')
          sums[index][name] = (sums[index][name] ?? 0) + count;
      }
    }
  }
  return sums;
}

/**
 * Some processes are slower than others for as long as they live, so each round has new ones. Returns
 * the sums of each round, in the order of the last subject's time against that of the one before it.
 */
async function inRounds(subjects, orm, node, task, total) {
  const rounds = [];
  while (rounds.length < options.rounds) {
    const sums = await withWorkers(subjects, orm, node, async (workers) => {
      for (const worker of workers) await ask(worker, { task: 'readAll', steps: ROWS });
      return takeTurns(workers, task, total);
    });
    rounds.push(sums);
  }
  return rounds.sort((a, b) => slowdownOf(a) - slowdownOf(b));
}

const slowdownOf = (sums) => sums.at(-1).ms / sums.at(-2).ms;
const middleOf = (rounds) => rounds[rounds.length >> 1];

async function calls() {
  printHead(
    `${whole(options.calls)} calls by ${CALLERS} callers, on ${whole(ROWS)} rows (Zipf ${SKEW}) that ` +
      `have all been read before. One in ${WRITE_EVERY} is a write. Read: ${options.read}. Write: ${options.write}.`,
    ...[
      'ORM',
      'Node',
      'Stale',
      'Loads, against tags',
      'Calls/s',
      'Against tags',
      'Against no cache',
    ],
  );
  const subjects = ['no cache', 'tags', 'follow'];
  for (const node of options.node) {
    for (const orm of options.orm) {
      const rounds = await inRounds(subjects, orm, node, 'call', options.calls);
      const [uncached, tags, follow] = middleOf(rounds);
      const stale = subjects.map((_, index) =>
        rounds.reduce((sum, sums) => sum + sums[index].stale, 0),
      );
      printRow(
        ...[orm, node, stale[2], `${(follow.loads / tags.loads).toFixed(2)}x`],
        whole((follow.steps / follow.ms) * 1000),
        `${Math.round((tags.ms / follow.ms) * 100)}%`,
        `${(uncached.ms / follow.ms).toFixed(1)}x`,
      );
      if (stale[0] + stale[1] > 0) throw new Error('A subject without follow was stale.');
      if (stale[2] > 0) process.exitCode = 1;
    }
  }
}

/** Plain `pg` has the least work of its own to hide ours behind. */
async function statements() {
  printHead(
    `${whole(options.statements)} statements outside any load, one at a time, through pg, on a text ` +
      "seen before. The CPU time is the application's.",
    ...[
      'Statement',
      'Node',
      'µs without',
      'With follow',
      'Ratio',
      'CPU µs without',
      'With',
      'Ratio',
    ],
  );
  for (const node of options.node) {
    for (const task of ['select', 'update']) {
      const rounds = await inRounds(['no cache', 'follow'], 'pg', node, task, options.statements);
      const cells = ['ms', 'cpuMs'].flatMap((clock) => {
        const [without, within] = middleOf(rounds).map((sum) => (sum[clock] / sum.steps) * 1000);
        return [without.toFixed(1), within.toFixed(1), `${(within / without).toFixed(2)}x`];
      });
      printRow(task, node, ...cells);
    }
  }
}

async function heap() {
  printHead(
    'Each text is new, and inserts a new row. A cached method reads every tenth row, by a new text too.',
    ...['Texts and rows', 'Heap MB', 'Outside the heap MB', 'Resident MB'],
  );
  const steps = Math.ceil(options.texts / HEAP_SAMPLES);
  await withWorkers(['follow'], 'pg', options.node[0], async ([worker]) => {
    for (let sample = 0; sample <= HEAP_SAMPLES; sample++) {
      if (sample > 0) await ask(worker, { task: 'insert', steps });
      const { heapUsed, external, rss } = await ask(worker, { task: 'memory' });
      const megabytes = [heapUsed, external, rss].map((bytes) => (bytes / 1e6).toFixed(1));
      printRow(whole(sample * steps), ...megabytes);
    }
  });
}

npmRun('build');
const { startPostgres } = await import(await bundle('test/support/postgres.ts', 'bench-postgres'));
const server = await startPostgres();
const redis = options.store === 'redis' ? await startRedis() : undefined;
console.log(
  `${cpus().length} x ${cpus()[0].model}. PostgreSQL on loopback, ` +
    `without fsync. Store: ${options.store}.`,
);
try {
  for (const part of options.part) {
    await PARTS[part]();
    const printed = lines.splice(0).join('\n');
    if (options.save) await writeToPage({ [`follow-${part}`]: printed });
  }
} finally {
  await Promise.all([server.stop(), redis?.kill()]);
}
