import { sleep, waitAtMost } from '../../time/timeout.js';
import type { Integer } from './connection/connection.js';
import { InvalidationBatcher, MAX_BATCH } from './invalidation-batcher.js';
import type { Keyspace } from './keyspace.js';
import type { ScriptReply, Shard } from './shard.js';

export interface InvalidationSettings {
  readonly timeout: number;
  readonly waitForLocalCopies: boolean;
  /** Drops entry names or groups from this process's own local copy. */
  readonly dropLocally: (names: readonly string[]) => void;
  readonly onGroupsInvalidated: () => void;
}

/**
 * On a Cluster a batch takes two steps. If all the batches of a burst were sent at once, the first
 * one's second step would queue behind them all, and its fences would lapse.
 */
const MAX_BATCHES_ON_CLUSTER = 4;

/** A group to invalidate, or a mark to end. */
type Item = string | { readonly markId: string };

/** Takes invalidations to every shard and every local copy. */
export class Invalidations {
  private readonly acknowledgements: ReadonlyMap<Shard, Acknowledgements>;
  private readonly groups: InvalidationBatcher<Item>;
  /** Resolves when the invalidations so far have reached every local copy. */
  private underway?: Promise<unknown>;

  constructor(
    private readonly keyspace: Keyspace,
    private readonly settings: InvalidationSettings,
  ) {
    this.acknowledgements = new Map(
      keyspace.shards.map((shard) => [shard, new Acknowledgements(shard, keyspace.process)]),
    );
    this.groups = new InvalidationBatcher(
      keyspace.held,
      (items) => this.sendGroups(items),
      keyspace.clustered ? MAX_BATCHES_ON_CLUSTER : Infinity,
    );
  }

  /** What the script needs to work out an invalidation's `PendingAcks`. */
  ackInput(shard: Shard): object {
    return { process: this.keyspace.process, watchedIn: shard.watchedIn };
  }

  /**
   * Runs an invalidation, and drops this process's local copies twice. The first time is for calls
   * that do not await the invalidation. The second is for this race:
   * 1. We send a read, drop our copies, and send the invalidation.
   * 2. Redis answers the read with the old value, which becomes a new local copy.
   * 3. Redis applies the invalidation, and that copy must go too.
   */
  async withLocalDrop<T>(names: readonly string[], invalidate: () => Promise<T>): Promise<T> {
    this.settings.dropLocally(names);
    try {
      return await invalidate();
    } finally {
      this.settings.dropLocally(names);
    }
  }

  /** Makes `propagate` wait for the members that a mark or an invalidation of one key has yet to reach. */
  expectAcks(shard: Shard, epoch: number, pendingAcks: PendingAcks): void {
    const settled = this.settle(shard, epoch, pendingAcks);
    if (settled) this.follow(settled);
  }

  /** The groups of one tick travel together. */
  async invalidateGroups(groups: readonly string[]): Promise<void> {
    if (groups.length === 0) return;
    this.settings.dropLocally(groups);
    await this.groups.add(groups);
  }

  /** The mark ends in the same call as the invalidation, unless the groups need several calls. */
  async invalidateAndUnmark(groups: readonly string[], markId: string): Promise<void> {
    if (groups.length > MAX_BATCH) {
      await this.invalidateGroups(groups);
      await this.groups.add([{ markId }]);
    } else {
      this.settings.dropLocally(groups);
      await this.groups.addTogether([...groups, { markId }]);
    }
  }

  async propagate(): Promise<void> {
    if (this.underway) await this.underway;
  }

  /**
   * Invalidates groups in every shard. Unless one call of the script can do it all, the groups are
   * fenced until the invalidation has arrived everywhere: see lua/invalidation.ts.
   */
  private async sendGroups(items: readonly Item[]): Promise<void> {
    const groups = items.filter((item) => typeof item === 'string');
    const ids = items.flatMap((item) => (typeof item === 'string' ? [] : item.markId));
    const operation = ids.length > 0 ? 'unmark' : 'invalidate';
    const { shards, clustered, process } = this.keyspace;
    const { waitForLocalCopies, timeout } = this.settings;
    const fence = { groups, process, serial: this.keyspace.uniqueToken() };
    const fencing = clustered ? 'always' : waitForLocalCopies && 'if-members';
    const invalidate = (shard: Shard): Promise<ScriptReply<[PendingAcks]>> =>
      shard.run<[PendingAcks]>(operation, { ...fence, ...this.ackInput(shard), fencing, ids });
    const unfence = (): Promise<unknown> =>
      Promise.all(shards.map((shard) => shard.run('unfence', fence)));

    const replies = await this.withLocalDrop(groups, () => Promise.all(shards.map(invalidate)));
    if (groups.length === 0) return;
    const waits = replies.flatMap(
      ({ epoch, results }, i) => this.settle(shards[i], epoch, results[0]) ?? [],
    );
    // If lifting a fence fails, it lapses by itself. Until then its group takes no writes.
    if (waits.length > 0)
      this.follow(Promise.all(waits).then(() => waitAtMost(timeout, unfence())));
    else if (clustered) await unfence();
    this.settings.onGroupsInvalidated();
  }

  private settle(
    shard: Shard,
    epoch: number,
    pendingAcks: PendingAcks,
  ): Promise<unknown> | undefined {
    if (!this.settings.waitForLocalCopies) return undefined;
    return this.acknowledgements.get(shard)?.settle(epoch, pendingAcks);
  }

  private follow(work: Promise<unknown>): void {
    const underway = Promise.all([this.underway, work]).then(() => {
      if (this.underway === underway) this.underway = undefined;
    });
    this.underway = underway;
  }
}

/**
 * What an invalidation has to wait for before every local copy has heard of it:
 * - `line`: the line of the log that the other members must acknowledge.
 * - `knownMs`: the time until the last of their heartbeats lapses.
 * - `unknownMs`: the same for members that were listed in a shard state that Redis has lost.
 */
export type PendingAcks = readonly [line: Integer, knownMs: Integer, unknownMs: Integer];

interface Waiter {
  readonly epoch: number;
  readonly line: number;
  readonly resolve: () => void;
}

/** The first polls follow each other at once. After each this many, the pause grows by 1 ms. */
const POLLS_PER_STEP = 6;
const MAX_PAUSE_MS = 20;

/** Waits for the acknowledgements of one shard's members. One poll at a time serves all waiters. */
class Acknowledgements {
  private readonly waiters = new Set<Waiter>();
  private polling = false;
  private polls = 0;

  constructor(
    private readonly shard: Shard,
    private readonly process: string,
  ) {}

  /**
   * Returns nothing if there is nothing to wait for.
   *
   * The wait is bounded, whatever becomes of the members or of Redis. A member that sends a
   * heartbeat after the invalidation learns of it from the reply. A member that sends none stops
   * using its copies when its last heartbeat lapses.
   */
  settle(epoch: number, pendingAcks: PendingAcks): Promise<unknown> | undefined {
    const [line, known, unknown] = pendingAcks.map(Number);
    if (known + unknown === 0) return undefined;
    return Promise.all([
      known > 0 && this.reach(epoch, line, known),
      unknown > 0 && sleep(unknown),
    ]);
  }

  private async reach(epoch: number, line: number, limit: number): Promise<void> {
    let waiter!: Waiter;
    const reached = new Promise<void>((resolve) => (waiter = { epoch, line, resolve }));
    this.waiters.add(waiter);
    this.polls = 0;
    if (!this.polling) void this.poll();
    await waitAtMost(limit, reached);
    this.waiters.delete(waiter);
  }

  private async poll(): Promise<void> {
    this.polling = true;
    while (this.waiters.size > 0) {
      const pause = Math.min(Math.floor(this.polls++ / POLLS_PER_STEP), MAX_PAUSE_MS);
      if (pause > 0) await sleep(pause);
      await this.releaseAcknowledged().catch(() => sleep(MAX_PAUSE_MS));
    }
    this.polling = false;
  }

  private async releaseAcknowledged(): Promise<void> {
    const { process } = this;
    const { epoch, results } = await this.shard.run<[Integer]>('acknowledged', { process });
    for (const waiter of this.waiters) {
      if (waiter.epoch !== epoch || waiter.line > Number(results[0])) continue;
      this.waiters.delete(waiter);
      waiter.resolve();
    }
  }
}
