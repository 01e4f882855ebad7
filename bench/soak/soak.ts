import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { bundle } from '../../test/support/bundle.js';
import { eventually, type RedisServer, startRedis } from '../../test/support/redis.js';
import { releasedUrl } from '../../test/support/released.js';
import {
  type Counts,
  type Message,
  noCounts,
  randomFrom,
  type WorkerSettings,
} from './protocol.js';

export interface Report extends Counts {
  /** Reads older than an invalidation that was acknowledged before they began. */
  readonly staleReads: string[];
  readonly failedCalls: string[];
  readonly faults: Record<string, number>;
  /** The heap of the worker that is never killed, after each fault. */
  readonly heapMegabytes: number[];
}

const WORKERS = [
  { local: true, released: false },
  { local: true, released: false },
  { local: true, released: true },
  { local: false, released: false },
  { local: false, released: true },
];
/** Longer than a heartbeat's life, so that the others stop waiting for the frozen process. */
const FREEZE = 2300;
const INVALIDATIONS_BETWEEN_FAULTS = 30;
const MAX_HEAP_GROWTH_MEGABYTES = 8;

/** Workers of two releases, with and without local copies, reading and invalidating the same rows. */
class Fleet {
  readonly report: Report = {
    ...noCounts(),
    staleReads: [],
    failedCalls: [],
    faults: {},
    heapMegabytes: [],
  };
  readonly workers: ChildProcess[] = [];

  constructor(
    readonly redis: RedisServer,
    readonly random: (bound: number) => number,
    private readonly truth: RedisServer,
    private readonly script: string,
  ) {}

  async start(index: number): Promise<void> {
    const { local, released } = WORKERS[index];
    const settings: WorkerSettings = {
      cacheUrl: this.redis.url,
      truthUrl: this.truth.url,
      local,
      release: released ? { main: releasedUrl('.'), redis: releasedUrl('./redis') } : undefined,
      seed: this.random(2 ** 31),
    };
    const worker = fork(this.script, [JSON.stringify(settings)], { execArgv: ['--expose-gc'] });
    this.workers[index] = worker;
    worker.on('message', (message: Message) => this.hear(message));
    worker.on(
      'exit',
      (code) => code && this.report.failedCalls.push(`a worker exited with ${code}`),
    );
    await once(worker, 'message', { signal: AbortSignal.timeout(60_000) });
  }

  /** Waits until invalidations are being acknowledged again. */
  async recover(): Promise<void> {
    const goal = this.report.invalidations + INVALIDATIONS_BETWEEN_FAULTS;
    await eventually(() => {
      if (this.report.invalidations < goal) throw new Error('The fleet has not recovered.');
    });
    this.workers[0].send('weigh your heap');
  }

  private hear(message: Message): void {
    const { report } = this;
    if ('staleRead' in message) report.staleReads.push(message.staleRead);
    else if ('failedCall' in message) report.failedCalls.push(message.failedCall);
    else if ('heapBytes' in message)
      report.heapMegabytes.push(Math.round(message.heapBytes / 1e5) / 10);
    else
      for (const name of Object.keys(message.counts) as (keyof Counts)[])
        report[name] += message.counts[name];
  }
}

const FAULTS: Record<string, (fleet: Fleet) => Promise<unknown>> = {
  'dropped subscriptions': ({ redis }) => redis.command('CLIENT', 'KILL', 'TYPE', 'pubsub'),
  'dropped connections': ({ redis }) => redis.command('CLIENT', 'KILL', 'TYPE', 'normal'),
  async 'frozen process'({ workers, random }) {
    const worker = workers[random(WORKERS.length)];
    worker.kill('SIGSTOP');
    await sleep(FREEZE);
    worker.kill('SIGCONT');
  },
  async 'killed process'(fleet) {
    const index = 1 + fleet.random(WORKERS.length - 1);
    fleet.workers[index].kill('SIGKILL');
    await fleet.start(index);
  },
  async 'restart from an old snapshot'(fleet) {
    await fleet.redis.command('SAVE');
    await fleet.recover();
    await fleet.redis.kill();
    await fleet.redis.start();
  },
  async 'failover to a replica that lags, and back'(fleet) {
    const { redis } = fleet;
    const replica = await startRedis(['--replicaof', '127.0.0.1', String(redis.port)]);
    try {
      await eventually(async () => {
        const info = await replica.command<string>('INFO', 'replication');
        if (!info.includes('master_link_status:up')) throw new Error('The replica has no copy.');
      });
      // From here on the replica misses invalidations, which the primary still acknowledges.
      await replica.command('REPLICAOF', 'NO', 'ONE');
      await fleet.recover();
      await redis.kill();
      await replica.command('CONFIG', 'SET', 'port', redis.port);
      await fleet.recover();
    } finally {
      await replica.stop();
    }
    await redis.start();
  },
  async 'flush and restart'({ redis }) {
    await redis.command('FLUSHALL', 'SYNC');
    await redis.command('SAVE');
    await redis.kill();
    await redis.start();
  },
};

/** Goes through the faults in turn, until it has had all of them and enough operations. */
export async function soak({
  operations,
  seed,
}: {
  operations: number;
  seed: number;
}): Promise<Report> {
  const script = await bundle('bench/soak/worker.ts');
  const [redis, truth] = [await startRedis(), await startRedis()];
  const fleet = new Fleet(redis, randomFrom(seed), truth, script);
  const { report } = fleet;
  const faults = Object.entries(FAULTS);
  try {
    await Promise.all(WORKERS.map((_, index) => fleet.start(index)));
    await fleet.recover();
    for (let i = 0; i < faults.length || report.reads + report.invalidations < operations; i++) {
      const [name, inflict] = faults[i % faults.length];
      await inflict(fleet);
      await fleet.recover();
      report.faults[name] = (report.faults[name] ?? 0) + 1;
    }
    return report;
  } finally {
    for (const worker of fleet.workers) worker.kill('SIGKILL');
    await Promise.all([redis.stop(), truth.stop()]);
  }
}

/** What is wrong with a run, if anything. */
export function objectionsTo({
  reads,
  loads,
  staleReads,
  failedCalls,
  heapMegabytes,
}: Report): string[] {
  const settled = heapMegabytes.slice(Math.floor(heapMegabytes.length / 4));
  const growth = settled[settled.length - 1] - settled[0];
  return [
    ...staleReads.map((read) => `stale read: ${read}`),
    ...failedCalls.map((error) => `failed call: ${error}`),
    ...(growth <= MAX_HEAP_GROWTH_MEGABYTES ? [] : [`the heap grew by ${growth.toFixed(1)} MB`]),
    ...(loads < reads ? [] : ['nothing was answered from the cache']),
  ];
}
