import type { StoreContext } from '../../../core/store.js';
import { now } from '../../../time/clock.js';
import { HeapCaches } from '../../memory/heap-caches.js';
import type { Connection, Integer } from '../connection/connection.js';
import type { Keyspace } from '../keyspace.js';
import { HEARTBEAT_LIFE_MS } from '../lifetimes.js';
import { TAG_HISTORY } from '../lua/invalidation.js';
import { EVERYTHING } from '../names.js';
import type { LocalCopyOptions } from '../options.js';
import type { Shard } from '../shard.js';
import { DropTable } from './drop-table.js';

const HEARTBEAT_INTERVAL_MS = HEARTBEAT_LIFE_MS / 5;

/** What the local caches of one store share: the drop table, and a heartbeat for each shard. */
export class LocalCopies {
  readonly drops = new DropTable();
  readonly heap: HeapCaches;
  /** By the channel of the shard. */
  private readonly heartbeats: Readonly<Record<string, Heartbeat>>;
  private readonly timer = setInterval(() => void this.beat(), HEARTBEAT_INTERVAL_MS).unref();
  private left = false;

  constructor(
    { shards, process }: Keyspace,
    private readonly connection: Connection,
    readonly options: LocalCopyOptions,
    readonly context: StoreContext,
  ) {
    this.heap = new HeapCaches(context.warn);
    this.drops.onDrop = (names) =>
      names.includes(EVERYTHING) ? this.heap.clear() : this.heap.sweepSoon();
    this.heartbeats = Object.fromEntries(
      shards.map((shard) => [shard.channel, new Heartbeat(shard, process, this.drops)]),
    );
  }

  heartbeatIn(shard: Shard): Heartbeat {
    return this.heartbeats[shard.channel];
  }

  /**
   * Subscribes only after the first heartbeat. In the other order:
   * 1. We subscribe on an empty Redis.
   * 2. The heartbeat creates the shard state, sees a subscriber, and concludes that a state was
   *    lost.
   * 3. Every writer then waits 2 s for members that never existed.
   */
  async join(): Promise<void> {
    await this.beat();
    if (this.left) return;
    await this.connection.listen(Object.keys(this.heartbeats), (channel) => {
      void (channel === undefined ? this.beat() : this.heartbeats[channel].beat());
    });
  }

  async leave(): Promise<void> {
    this.left = true;
    clearInterval(this.timer);
    this.heap.clear();
    await Promise.all(Object.values(this.heartbeats).map((heartbeat) => heartbeat.leave()));
  }

  private async beat(): Promise<void> {
    await Promise.all(Object.values(this.heartbeats).map((heartbeat) => heartbeat.beat()));
  }
}

/**
 * We stop using our copies a little before others stop waiting for us, in case our clock is slow.
 */
const TRUST_MS = 0.9 * HEARTBEAT_LIFE_MS;

/** This process's heartbeat in one shard. Each beat also fetches the latest invalidations. */
export class Heartbeat {
  /** Until then, every writer waits for this process, so its copies can be used. */
  trustedUntil = -Infinity;
  /** Stands for all of the shard's entries in the drop table. */
  readonly name: string;
  private epoch?: number;
  private applied = 0;
  private tagsSinceDrop = 0;
  private running?: Promise<void>;
  private due = false;
  private left = false;

  constructor(
    private readonly shard: Shard,
    private readonly process: string,
    private readonly drops: DropTable,
  ) {
    this.name = `/${shard.base}`;
  }

  /** Renews the heartbeat and catches up with the log, one call at a time. It never rejects. */
  beat(): Promise<void> {
    if (this.left) return Promise.resolve();
    this.due = true;
    return (this.running ??= this.beatWhileDue());
  }

  async leave(): Promise<void> {
    this.left = true;
    this.trustedUntil = -Infinity;
    await this.running;
    await this.shard.run('leave', { process: this.process });
  }

  private async beatWhileDue(): Promise<void> {
    while (this.due) {
      this.due = false;
      await this.exchange().catch(() => (this.trustedUntil = -Infinity));
    }
    this.running = undefined;
  }

  private async exchange(): Promise<void> {
    const { shard, process, applied } = this;
    const sentAt = now();
    const input = { process, applied, epoch: this.epoch };
    const { epoch, results } = await shard.run<[Integer, Buffer[]?]>('heartbeat', input);
    const [length, names] = results;
    this.apply(names?.map(String));
    // The next heartbeat acknowledges what this one has applied.
    if (Number(length) !== applied || epoch !== this.epoch) this.due = true;
    this.epoch = epoch;
    this.applied = Number(length);
    if (!this.left) this.trustedUntil = sentAt + TRUST_MS;
  }

  /**
   * Drops the copies that the log names, or all of them if it cannot name them. An entry stays valid
   * in Redis only if it is read there before the history of tags has passed it. So after that many
   * tags all copies go too, and those that are in use are read again.
   */
  private apply(names: readonly string[] | undefined): void {
    for (const name of names ?? []) if (name.startsWith('#')) this.tagsSinceDrop++;
    if (names) this.drops.drop(names);
    if (names && this.tagsSinceDrop < TAG_HISTORY) return;
    this.drops.drop([this.name]);
    this.tagsSinceDrop = 0;
  }
}
