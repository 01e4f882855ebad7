// Drives the sample app with ten times as many distinct URLs as a cache in memory holds.
//
//   node bench/soak/sample-app.mjs [memory] [redis] [--keys 100000] [--no-build]

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { parseArgs } from 'node:util';
import { fromRoot } from '../../scripts/run.mjs';
import { ask } from '../harness/children.mjs';
import { range } from '../harness/data.mjs';
import { npmRun } from '../harness/prepare.mjs';
import { infoOf, startRedis } from '../harness/redis.mjs';
import { format, table } from '../report/tables.mjs';

const STORES = ['memory', 'redis'];
const CALLERS = 32;
/** A search takes the database about 0.1 s, so the URLs differ in a parameter that it ignores. */
const POINTS = 10;
/** Each pass asks for every URL once, and ends with a write that invalidates them all. */
const PASSES = 2;
const SAMPLES_PER_PASS = 5;
const TIMEOUT = 30_000;
const MB = 2 ** 20;
/** The cache counts as full after this many keys, or after a pass that has fewer. */
const KEYS_TO_FILL = 20_000;
/** How much the memory may grow from then on. */
const ALLOWED_GROWTH = 8 * MB;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { keys: { type: 'string', default: '100000' }, 'no-build': { type: 'boolean' } },
});
const keysPerSample = Math.ceil(Number(values.keys) / SAMPLES_PER_PASS);
if (!(keysPerSample > 0) || positionals.some((store) => !STORES.includes(store))) {
  console.error('Usage: node bench/soak/sample-app.mjs [memory] [redis] [--keys n] [--no-build]');
  process.exit(2);
}

if (!values['no-build']) npmRun('build:sample');
for (const store of positionals.length > 0 ? positionals : STORES) {
  const redis = store === 'redis' ? await startRedis() : undefined;
  const app = await startApp(redis);
  try {
    if (!report(store, await soak(app, redis))) process.exitCode = 1;
  } finally {
    await app.stop();
    await redis?.stop();
  }
}

async function soak(app, redis) {
  const tally = { requests: 0, hits: 0, failed: 0, firstFailure: undefined };
  const bodies = new Map();
  const samples = [];
  const start = performance.now();

  async function attempt(work) {
    tally.requests++;
    await work().catch((error) => {
      tally.failed++;
      tally.firstFailure ??= error;
    });
  }
  async function search(key) {
    const point = key % POINTS;
    const { body, hit } = await app.send(`/cities/nearest?lat=${40 + point}&lng=10&visit=${key}`);
    if (!bodies.has(point)) bodies.set(point, body);
    if (body !== bodies.get(point)) throw new Error(`Point ${point} got another answer: ${body}`);
    if (hit) tally.hits++;
  }

  for (const step of range(PASSES * SAMPLES_PER_PASS)) {
    const part = step % SAMPLES_PER_PASS;
    const keys = range(keysPerSample).values();
    const caller = async () => {
      for (const index of keys) {
        if (tally.failed >= CALLERS) return;
        const key = part * keysPerSample + index;
        await attempt(() => search(key));
        if (key % 4 === 0) await attempt(() => search(key));
      }
    };
    await Promise.all(range(CALLERS).map(caller));
    if (tally.failed >= CALLERS) break;

    const { heapUsed, arrayBuffers, rss } = await app.memory();
    const inRedis = redis && Number(await infoOf(redis, 'used_memory'));
    const seconds = (performance.now() - start) / 1000;
    samples.push({ ...tally, seconds, live: heapUsed + arrayBuffers, rss, inRedis });
    // The new place is far from every point, so no answer changes.
    if (part === SAMPLES_PER_PASS - 1) {
      await attempt(() => app.send('/cities', { name: 'Pole', country: 'AQ', lat: -90, lng: 0 }));
    }
  }
  return { ...tally, samples };
}

/** Prints the soak's course, and tells whether it passed. */
function report(store, { requests, hits, failed, firstFailure, samples }) {
  const head = ['Seconds', 'Requests', 'Hits', 'Failed', 'Live MB', 'Resident MB', 'Redis MB'];
  const lines = samples.map((sample) => [
    format(sample.seconds),
    ...[sample.requests, sample.hits, sample.failed].map(String),
    ...[sample.live, sample.rss, sample.inRedis].map((bytes) => (bytes ? format(bytes / MB) : '')),
  ]);
  console.log(`\n### The sample app on ${store}\n`);
  if (lines.length > 0) console.log(`${table(head, lines)}\n`);

  const filling = Math.min(Math.ceil(KEYS_TO_FILL / keysPerSample), SAMPLES_PER_PASS);
  const whenFull = samples.slice(filling - 1).map(({ live }) => live);
  const growth = Math.max(...whenFull) - whenFull[0];
  const objections = [
    failed > 0 && `${failed} of ${requests} requests failed. The first: ${firstFailure.message}`,
    hits === 0 && 'No request was a hit.',
    growth > ALLOWED_GROWTH && `Live memory grew by ${format(growth / MB)} MB.`,
  ].filter(Boolean);
  const passed = `Passed: ${requests} requests, and live memory grew by ${format(growth / MB)} MB.`;
  console.log(objections.length === 0 ? passed : `Failed:\n${objections.join('\n')}`);
  return objections.length === 0;
}

async function startApp(redis) {
  const child = fork(fromRoot('sample-app/dist/main.js'), {
    execArgv: ['--expose-gc', '--import', new URL('memory-probe.mjs', import.meta.url).href],
    // The soak adds places, so it must not inherit the address of a real database.
    env: {
      ...process.env,
      HOST: '127.0.0.1',
      PORT: '0',
      DATABASE_URL: '',
      REDIS_URL: redis?.url ?? '',
    },
    stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
  });
  const exited = once(child, 'exit');
  const origin = await new Promise((resolve, reject) => {
    createInterface(child.stdout).on('line', (line) => {
      const listening = /Listening on (http:\/\/127\.0\.0\.1:\d+)/.exec(line);
      if (listening) resolve(listening[1]);
      else if (line.includes('WARN')) console.log(line);
    });
    exited.then(() => reject(new Error('The sample app did not start.')), reject);
  });
  const agent = new Agent({ keepAlive: true });
  return {
    memory: () => ask(child, 'memory'),
    async send(path, json) {
      const post = json && { method: 'POST', headers: { 'content-type': 'application/json' } };
      const outgoing = request(origin + path, { agent, timeout: TIMEOUT, ...post });
      outgoing.on('timeout', () => outgoing.destroy(new Error(`${path} timed out.`)));
      const [response] = await once(outgoing.end(JSON.stringify(json)), 'response');
      const body = await text(response);
      if (response.statusCode >= 300) throw new Error(`${path}: ${response.statusCode} ${body}`);
      return { body, hit: response.headers['x-cache'] === 'HIT' };
    },
    async stop() {
      agent.destroy();
      child.kill('SIGKILL');
      await exited;
    },
  };
}
