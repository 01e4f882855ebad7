import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { startSubject } from '../harness/application.mjs';
import { range } from '../harness/data.mjs';
import { median } from '../harness/timing.mjs';

const HOST = '127.0.0.1';
/** Replies are held back this long, so whatever was sent without waiting for one counts once. */
const DELAY = 15;

/** Round trips to read `keys` entries that are stored, or with `missing`, that are not. */
export async function roundTrips(subject, setup) {
  const { keys, missing, value } = setup;
  const wire = await countingProxy(setup.url);
  const running = await startSubject(subject, { ...setup, url: wire.url });
  const [provider] = running.providers;
  const read = (ids) =>
    ids.length > 1 && provider.findMany
      ? provider.findMany(ids)
      : Promise.all(ids.map((id) => provider.find(id)));
  const tripsOf = (ids) =>
    wire.count(async () => assert.deepEqual(await read(ids), ids.map(value)));

  const counts = [];
  for (const sample of range(3)) {
    const ids = range(keys).map((index) => sample * keys + index);
    const misses = await running.expectLoads(keys, () => tripsOf(ids));
    const hits = await running.expectLoads(0, () => tripsOf(ids));
    counts.push(missing ? misses : hits);
  }
  return median(counts);
}

/** A round trip begins whenever the client speaks after it has heard from the server. */
async function countingProxy(url) {
  let trips = 0;
  let answered = true;
  let lastHeard = 0;
  const server = createServer({ noDelay: true }, (client) => {
    const redis = connect({ host: HOST, port: Number(new URL(url).port), noDelay: true });
    client.on('data', (bytes) => {
      if (answered) trips++;
      answered = false;
      lastHeard = performance.now();
      redis.write(bytes);
    });
    redis.on('data', async (bytes) => {
      await sleep(DELAY);
      answered = true;
      client.write(bytes);
    });
    client.on('error', () => redis.destroy());
    redis.on('error', () => client.destroy());
  });
  await once(server.listen(0, HOST), 'listening');

  async function silence() {
    do await sleep(DELAY);
    while (!answered || performance.now() - lastHeard < 3 * DELAY);
  }
  return {
    url: `redis://${HOST}:${server.address().port}`,
    /** Also counts what `work` leaves to be sent in the background. */
    async count(work) {
      await silence();
      const before = trips;
      await work();
      await silence();
      return trips - before;
    },
  };
}
