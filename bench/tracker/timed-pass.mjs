import { performance } from 'node:perf_hooks';
import { range } from '../harness/data.mjs';
import { withServers } from './servers.mjs';
import { TABLES } from './tables.mjs';
import { isRead } from './workload.mjs';

export const CALLERS = 16;
const TURNS = 12;
/** The share of the requests that is not timed, since the code is still being compiled. */
const WARM_UP = 1 / 3;

/** Sends the requests from concurrent callers. Resolves to the time, and the server's loads so far. */
async function sendAll(requests, send, tagsOf) {
  const lastWrites = new Map();
  function write(request) {
    const earlier = request.inOrderWith.map((name) => lastWrites.get(name));
    const done = Promise.all(earlier).then(() => send(request, tagsOf(request)));
    for (const name of request.inOrderWith) lastWrites.set(name, done);
    return done;
  }

  const queue = requests.values();
  let loads = 0;
  async function caller() {
    for (const request of queue) {
      const { counts } = await (isRead(request) ? send(request) : write(request));
      loads = Math.max(loads, counts.loads);
    }
  }

  const start = performance.now();
  await Promise.all(range(CALLERS).map(caller));
  return { ms: performance.now() - start, loads };
}

/**
 * Each subject gets all the requests, on a new database. The subjects take turns, each round in
 * another order, so that a busy spell hits them all. Returns `{ perSecond, loads }` by subject.
 */
export async function timedPass({ files, requests, newDatabase, redisUrl }, changedBy) {
  const tagsBySubject = {
    none: () => [],
    tables: ({ route }) => TABLES[route],
    follow: () => [],
    oracle: (request) => changedBy.get(request),
  };
  const names = Object.keys(tagsBySubject);
  const setups = await Promise.all(
    names.map(async (invalidation) => {
      return { file: files.ours, invalidation, databaseUrl: await newDatabase(), redisUrl };
    }),
  );
  const warmUp = requests.slice(0, requests.length * WARM_UP);
  const timed = requests.slice(warmUp.length);
  const startOf = (turn) => Math.floor((timed.length * turn) / TURNS);
  const totals = names.map(() => ({ ms: 0, loads: 0 }));

  await withServers(setups, async (servers) => {
    const sendTo = (index, some) => sendAll(some, servers[index], tagsBySubject[names[index]]);
    await Promise.all(names.map((_, index) => sendTo(index, warmUp)));
    for (const turn of range(TURNS)) {
      for (const offset of names.keys()) {
        const index = (turn + offset) % names.length;
        const { ms, loads } = await sendTo(index, timed.slice(startOf(turn), startOf(turn + 1)));
        totals[index] = { ms: totals[index].ms + ms, loads };
      }
    }
  });
  return Object.fromEntries(
    totals.map(({ ms, loads }, index) => [
      names[index],
      { perSecond: Math.round((timed.length / ms) * 1000), loads },
    ]),
  );
}
