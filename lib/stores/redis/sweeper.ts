import { now } from '../../time/clock.js';
import { ignore } from '../../util/awaitable.js';
import type { Integer } from './connection/connection.js';
import type { Shard, ShardVersion } from './shard.js';

/** How long Redis counts as full after it has refused a write. */
const FULL_FOR_MS = 30_000;
const PAGE_PAUSE_MS = 2;

interface FullShard {
  refusedAt: number;
  isSearching: boolean;
  /** Every entry that was invalid at this version has been removed. */
  sweptAt?: ShardVersion;
}

/**
 * Removes invalidated entries that Redis would keep for too long: those that never expire, and all
 * of them when it is full. It works in the background. If it fails, the entries are still invalid,
 * and a later sweep removes them.
 */
export class DeadEntrySweeper {
  private permanentSweeps: Promise<unknown> = Promise.resolve();
  private queued = false;
  private closed = false;
  private readonly full = new Map<Shard, FullShard>();

  sweepPermanent(shards: readonly Shard[]): void {
    if (this.queued) return;
    this.queued = true;
    this.permanentSweeps = this.permanentSweeps.then(() => {
      this.queued = false;
      return Promise.all(shards.map((shard) => sweepPermanentIn(shard).catch(ignore)));
    });
  }

  /** To be called when Redis has refused a write for lack of memory. */
  onFull(shard: Shard): void {
    const state = this.full.get(shard) ?? { refusedAt: 0, isSearching: false };
    state.refusedAt = now();
    this.full.set(shard, state);
    void this.searchForRoom(shard, state);
  }

  /** To be called when groups have been invalidated. */
  onInvalidated(): void {
    for (const [shard, state] of this.full) void this.searchForRoom(shard, state);
  }

  /** Resolves when the entries that never expire have been swept. It never rejects. */
  close(): Promise<unknown> {
    this.closed = true;
    return this.permanentSweeps;
  }

  private async searchForRoom(shard: Shard, state: FullShard): Promise<void> {
    if (state.isSearching) return;
    state.isSearching = true;
    const isFull = (): boolean => now() - state.refusedAt < FULL_FOR_MS;
    try {
      while (!this.closed && isFull() && state.sweptAt !== shard.version) {
        const { results, version } = await shard.run<[Buffer[]?, Integer?]>('scanForRoom');
        const [names, rest] = results;
        if (names === undefined) {
          state.sweptAt = version;
        } else {
          await sweep(shard, names);
          await new Promise((resume) => setTimeout(resume, Number(rest) + PAGE_PAUSE_MS).unref());
        }
      }
    } catch {
      // The next write that Redis refuses takes the search up again.
    }
    state.isSearching = false;
  }
}

/** Removes those of the named entries that are not valid. */
export async function sweep(shard: Shard, names: readonly Buffer[]): Promise<void> {
  if (names.length === 0) return;
  const keys = names.map((name) => shard.base + name.toString());
  await shard.run('sweep', { count: keys.length }, [...keys, shard.permanentKey]);
}

async function sweepPermanentIn(shard: Shard): Promise<void> {
  let cursor = '0';
  do {
    const { results } = await shard.run<[Buffer, Buffer[]]>('scanPermanent', { cursor }, [
      shard.permanentKey,
    ]);
    await sweep(shard, results[1]);
    cursor = results[0].toString();
  } while (cursor !== '0');
}
