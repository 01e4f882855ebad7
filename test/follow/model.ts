import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, jest } from '@jest/globals';
import { PendingWrite, PendingWrites } from '../../lib/follow/pending-writes.js';
import type { StoreRecipe } from '../../lib/index.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { type Harness, useSubject } from './harness.js';
import type { Connection, Runner, Shapes, Statement, Subject } from './subject.js';

/*
 * Workers run random reads, writes and transactions at once. Commits take turns, and after each we ask
 * the database for the answer to every read. A cached answer must be one that the database had between
 * the call and its return. For some commits a proxy holds the writer's answer back, and such a commit
 * counts from the moment at which a direct read shows it. FOLLOW_SEEDS=50 runs more seeds.
 */

const SEEDS = Array.from({ length: Number(process.env.FOLLOW_SEEDS ?? 2) }, (_, seed) => seed + 1);
const WORKERS = 6;
const STEPS = 120;
/** A call may join a load whose answer the proxy holds, so we wait for calls only this long. */
const HOLD_MS = 15;

export function describeModel(subject: Subject, shapes: Shapes) {
  const harness = useSubject(subject);
  const stores = useMemoryAndRedis();

  /** A seed does not fix the order of the workers, so now and then a run does not meet a fault. */
  async function firstWrongAnswers() {
    let wrong: string[] = [];
    for (let seed = 1; seed <= 8 && wrong.length === 0; seed++)
      ({ wrong } = await runModel(harness, shapes, seed));
    return wrong;
  }

  describe.each(stores)('on %s', (_, newStore) => {
    it.each(SEEDS)(
      'every answer is one that the database had during the call: seed %i',
      async (seed) => {
        const { wrong, hits } = await runModel(harness, shapes, seed, newStore());
        expect(wrong).toEqual([]);
        expect(hits).toBeGreaterThan(100);
      },
      120_000,
    );
  });

  describe('if this process hides nothing during a commit', () => {
    it('the model finds that', async () => {
      hideNothingDuringCommits();
      expect(await firstWrongAnswers()).not.toEqual([]);
    }, 120_000);

    it('the marks in Redis are enough, as they must be for another process', async () => {
      hideNothingDuringCommits();
      const [, newRedis] = stores[1];
      expect((await runModel(harness, shapes, 1, newRedis())).wrong).toEqual([]);
    }, 120_000);
  });

  return { firstWrongAnswers };
}

function hideNothingDuringCommits() {
  const { add } = PendingWrites.prototype;
  jest.spyOn(PendingWrites.prototype, 'add').mockImplementation(function (
    this: PendingWrites,
    tags,
    ofTransaction,
  ) {
    if (ofTransaction) return add.call(this, tags, ofTransaction);
    return Object.assign(new PendingWrite(), { tags: new Set(tags), isOver: true });
  });
}

function randomFrom(seed: number) {
  let state = Math.imul(seed, 0x9e3779b1) || 1;
  return (below: number) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % below;
  };
}

/** Returns the wrong answers, and how many calls were hits. */
async function runModel(harness: Harness, shapes: Shapes, seed: number, store?: StoreRecipe) {
  const { reads, writes } = shapes;
  const { statements } = harness;
  const proxy = await harness.newProxy();
  const { reader, pool, cache } = await harness.startReader(
    { store },
    { max: 3, port: proxy.port, isImpatient: true },
  );
  const [oracle, direct] = [harness.newPool({ max: 1 }), harness.newPool({ max: 2 })];
  const snapshot = async () => (await shapes.readAll(oracle)).map((rows) => JSON.stringify(rows));
  const history = [await snapshot()];
  /** The number of commits that have been sent, and of those that have been awaited or seen. */
  let [sent, known] = [0, 0];
  let turn: Promise<unknown> = Promise.resolve();
  const calls: { read: number; answer: string; from: number; to: number }[] = [];
  const witnesses: Promise<unknown>[] = [];
  const wrong: string[] = [];
  const textOf = (read: number) => JSON.stringify(reads[read]);
  // Writes break constraints and wait for locks. What such a write leaves must be right too.
  const tolerate = (error: unknown) => {
    if (!shapes.isExpected(error)) throw error;
  };

  const commit = (connection: Connection, statement: Statement, isHeld: boolean) =>
    (turn = turn.then(async () => {
      sent++;
      if (isHeld) proxy.holdAnswers();
      const answered = connection.run(statement).catch(tolerate);
      if (isHeld) await witness().finally(() => proxy.release());
      await answered;
      known = sent;
      history[sent] ??= await snapshot();
    }));

  /** Looks for the commit in the database, and then calls the reads that it has changed. */
  async function witness() {
    for (let tries = 0; tries < 2; tries++) {
      await sleep(1);
      const answers = await snapshot();
      const changed = [...reads.keys()].filter((read) => answers[read] !== history[known][read]);
      if (changed.length === 0) continue;
      // The commit may have come in the middle of that snapshot.
      history[sent] = await snapshot();
      known = sent;
      const called = Promise.all(changed.map((index) => read(index, direct)));
      witnesses.push(called);
      return void (await Promise.race([called, sleep(HOLD_MS)]));
    }
  }

  async function read(index: number, on: Runner = pool) {
    const from = known;
    const answer = JSON.stringify(await reader.read(reads[index], on));
    calls.push({ read: index, answer, from, to: sent });
  }

  async function readInside(connection: Connection, index: number, isChecked: boolean) {
    const from = known;
    const answer = JSON.stringify(await reader.read(reads[index], connection));
    const own = JSON.stringify(await connection.run(reads[index]));
    if (isChecked && from === sent && answer !== own)
      wrong.push(`In a transaction: ${textOf(index)}`);
  }

  async function work(worker: number) {
    const random = randomFrom(seed * 100 + worker);
    const write = () =>
      writes[random(writes.length)](1 + random(3), 1 + random(3), `t${random(1e6)}`);

    async function transact(connection: Connection) {
      const { savepoint } = statements;
      const keepsSnapshot = random(3) === 0;
      await connection.run(keepsSnapshot ? statements.beginSnapshot : statements.begin);
      for (let left = 1 + random(4); left > 0; left--) {
        if (savepoint) await connection.run(savepoint.set);
        const hasFailed = await connection.run(write()).then(
          () => false,
          (error) => (tolerate(error), true),
        );
        if (savepoint && (hasFailed || random(5) === 0)) await connection.run(savepoint.undo);
        else if (hasFailed) return connection.run(statements.rollback);
        for (let count = 3; count > 0; count--)
          await readInside(connection, random(reads.length), !keepsSnapshot);
        await sleep(random(3));
      }
      if (random(4) === 0) return connection.run(statements.rollback);
      return commit(connection, statements.commit, random(2) === 0);
    }

    for (let step = 0; step < STEPS; step++) {
      const choice = random(12);
      if (choice > 1) {
        await Promise.all([1, 2, 3].map(() => read(random(reads.length))));
        await nextTurn();
        continue;
      }
      const connection = await pool.connect();
      const done =
        choice === 0 ? commit(connection, write(), random(2) === 0) : transact(connection);
      await done.finally(() => connection.release());
    }
  }

  await Promise.all(Array.from({ length: WORKERS }, (_, worker) => work(worker)));
  await Promise.all(witnesses);
  for (const { read, answer, from, to } of calls) {
    if (!history.slice(from, to + 1).some((answers) => answers[read] === answer))
      wrong.push(`${textOf(read)} gave ${answer}, and not ${history[from][read]}`);
  }
  return { wrong, hits: cache.stats().hits };
}
