// A hit on a followed list of 100 rows, which has tags for each row, beside the same value under one tag.
// Usage: node bench/follow/list.mjs [--turns 40] [--save]
import 'reflect-metadata';
import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { NestFactory } from '@nestjs/core';
import pg from 'pg';
import { npmRun } from '../harness/prepare.mjs';
import { decorate } from '../harness/application.mjs';
import { startPostgres } from '../harness/postgres.mjs';
import { startRedis } from '../harness/redis.mjs';
import { writeToPage } from '../report/page.mjs';

const LISTS = 100;
const ROWS = 100;
const HITS_PER_WRITE = 20;
const CALLERS = 20;
const ROUNDS = 7;
const LIST = 'select * from comment where article = $1 order by id';

const { values: options } = parseArgs({
  options: { turns: { type: 'string', default: '40' }, save: { type: 'boolean' } },
});
await npmRun('build');
const { Cached, CacheModule, CacheService } = await import('../../dist/esm/index.js');
const { postgres } = await import('../../dist/esm/postgres/index.js');
const { redisStore } = await import('../../dist/esm/stores/redis/index.js');
const [{ server, url }, redis] = await Promise.all([startPostgres(), startRedis()]);
const pool = new pg.Pool({ connectionString: url });
await pool.query(`
  create table comment (id serial primary key, article int, author int, body text, created timestamptz);
  create index on comment (article);
  insert into comment (article, author, body, created)
    select n / ${ROWS}, n % 37, repeat(md5(n::text), 2), now() from generate_series(0, ${LISTS * ROWS - 1}) n`);

/** A subject whose `write` changes another article's comments. */
async function start(isFollowed, store) {
  let loads = 0;
  class Comments {
    async of(article) {
      loads++;
      return (await pool.query(LIST, [article])).rows;
    }
  }
  decorate(
    Comments,
    'of',
    Cached({ ttl: '1h', tags: isFollowed ? undefined : (id) => `of:${id}` }),
  );
  const root = CacheModule.forRoot({ store, follow: isFollowed ? postgres() : undefined });
  const app = await NestFactory.createApplicationContext(
    { module: Comments, imports: [root], providers: [{ provide: 'comments', useClass: Comments }] },
    { logger: ['warn', 'error'] },
  );
  const comments = app.get('comments');
  for (let id = 0; id < 2 * LISTS; id++) assert.equal((await comments.of(id % LISTS)).length, ROWS);
  return {
    comments,
    write: () =>
      isFollowed
        ? pool.query(`insert into comment (article) values ($1) returning id`, [LISTS])
        : app.get(CacheService).invalidateTags(`of:${LISTS}`),
    async close() {
      assert.equal(loads, LISTS, 'Every timed call must be a hit.');
      await app.close();
    },
  };
}

/** Microseconds for each hit of one pass over the lists. The writes themselves are not timed. */
async function pass({ comments, write }, hasWrites) {
  let elapsed = 0;
  for (let first = 0; first < LISTS; first += CALLERS) {
    if (hasWrites && first % HITS_PER_WRITE === 0) await write();
    await nextTurn();
    const startedAt = performance.now();
    await Promise.all(Array.from({ length: CALLERS }, (_, at) => comments.of(first + at)));
    elapsed += performance.now() - startedAt;
  }
  return (elapsed * 1000) / LISTS;
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** The times of one tag and of `follow`, without writes and with them, in two new applications. */
async function round(name, number) {
  const storeOf = (isFollowed) =>
    name === 'Redis'
      ? redisStore({ url: redis.url, prefix: `${isFollowed}-${number}` })
      : undefined;
  // Where an application's values lie in the heap changes the time to copy them, so each starts first in turn.
  const subjects = [];
  for (const at of number % 2 ? [1, 0] : [0, 1]) subjects[at] = await start(at === 1, storeOf(at));
  const medians = [];
  for (const hasWrites of [false, true]) {
    const times = subjects.map(() => []);
    for (let turn = 0; turn < Number(options.turns); turn++)
      for (const [at, subject] of subjects.entries())
        times[at].push(await pass(subject, hasWrites));
    medians.push(times.map(median));
  }
  for (const subject of subjects) await subject.close();
  return medians;
}

const lines = [];
for (const name of ['Memory', 'Redis']) {
  const rounds = [];
  while (rounds.length < ROUNDS) rounds.push(await round(name, rounds.length));
  for (const [at, writes] of ['None', 'One in 20'].entries()) {
    const sorted = rounds.map((one) => one[at]).sort((a, b) => a[1] / a[0] - b[1] / b[0]);
    const ratios = sorted.map(([tagged, followed]) => (followed / tagged).toFixed(2));
    const times = sorted[ROUNDS >> 1].map((time) => time.toFixed(1));
    const range = `${ratios[0]} to ${ratios.at(-1)}`;
    lines.push(`| ${[name, writes, ...times, `${ratios[ROUNDS >> 1]}x`, range].join(' | ')} |`);
  }
}
await pool.end();
await Promise.all([server.stop(), redis.stop()]);

const table = [
  `${LISTS} lists of ${ROWS} rows, read by ${CALLERS} callers at a time, on Node ${process.versions.node}. The writes go to another list, and are not timed. The median of ${ROUNDS} rounds.`,
  '',
  '| Store | Writes | µs a hit, one tag | With follow | Ratio | Range |',
  '| --- | --- | --: | --: | --: | --: |',
  ...lines,
].join('\n');
console.log(table);
if (options.save) await writeToPage({ 'follow-list': table });
