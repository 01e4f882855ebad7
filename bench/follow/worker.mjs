// One subject with one ORM. It does the steps that run.mjs asks for, and answers with its counts.
import { randomUUID } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import pg from 'pg';
import { decorate, startApplication } from '../harness/application.mjs';
import { Cached, CacheEvict, CacheModule } from '../../dist/esm/index.js';
import { postgres, prismaExtension } from '../../dist/esm/postgres/index.js';
import { redisStore } from '../../dist/esm/stores/redis/index.js';
import { range, TTL } from '../harness/data.mjs';
import { CALLERS, ROWS, workload } from './workload.mjs';

const setup = JSON.parse(process.argv[2]);
const { subject, url } = setup;
const follows = subject === 'follow';
const { ORMS } = await import(setup.adapters);
const orm = await ORMS[setup.orm]({ url, poolSize: 10 }, follows ? prismaExtension() : undefined);
const pool = new pg.Pool({ connectionString: url });
const counts = { loads: 0, stale: 0 };

class Blog {
  async read(id) {
    counts.loads++;
    return orm[setup.read](id);
  }

  async write(id, name) {
    await (orm[setup.write] ?? orm.update)(id, name);
  }

  async readByText(id) {
    return (await pool.query(`select * from author where id = ${id} -- ${id}`)).rows[0];
  }
}

if (follows) {
  decorate(Blog, 'read', Cached());
  // This cache is full early, so any growth of the heap after that is the follower's.
  decorate(Blog, 'readByText', Cached(setup.redis ? {} : { max: 1000 }));
} else if (subject === 'tags') {
  // Article n is by author n.
  const tags = (id) => [`author:${id}`];
  decorate(Blog, 'read', Cached({ tags }));
  decorate(Blog, 'write', CacheEvict({ tags }));
}

function imports() {
  if (subject === 'no cache') return [];
  const store = setup.redis && redisStore({ url: setup.redis, prefix: randomUUID() });
  return [CacheModule.forRoot({ store, ttl: TTL, follow: follows ? postgres() : undefined })];
}

const { providers } = await startApplication([{ provider: () => Blog, imports }], {});
const [blog] = providers;
const nextCall = workload({
  read: (id) => blog.read(id),
  write: (id, name) => blog.write(id, name),
});
let inserted = ROWS;

const TASKS = {
  readAll: { callers: CALLERS, step: (index) => blog.read(index + 1) },
  call: { callers: CALLERS, step: async () => (await nextCall()) && counts.stale++ },
  select: { callers: 1, step: (index) => orm.author((index % ROWS) + 1) },
  update: { callers: 1, step: (index) => orm.update((index % ROWS) + 1, 'New') },
  insert: {
    callers: CALLERS,
    async step() {
      const id = ++inserted;
      // Without its comment, each text would share the parse of the one before.
      await pool.query(`insert into author values (${id}, '${id}', 'New') -- ${id}`);
      if (id % 10 === 0) await blog.readByText(id);
    },
  },
};

async function run({ callers, step }, steps) {
  Object.assign(counts, { loads: 0, stale: 0 });
  const [start, cpu] = [performance.now(), process.cpuUsage()];
  let next = 0;
  await Promise.all(
    range(callers).map(async () => {
      while (next < steps) await step(next++);
    }),
  );
  const { user, system } = process.cpuUsage(cpu);
  return { ...counts, steps, ms: performance.now() - start, cpuMs: (user + system) / 1000 };
}

function memory() {
  globalThis.gc();
  return process.memoryUsage();
}

process.on('message', async ({ task, steps }) => {
  process.send(task === 'memory' ? memory() : await run(TASKS[task], steps));
});
process.once('disconnect', () => process.exit());
process.send('ready');
