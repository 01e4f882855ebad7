import { ignore } from '../../util/awaitable.js';
import type { Shard } from './shard.js';

/** Removes the invalidated entries that Redis never would, because they do not expire. */
export class DeadEntrySweeper {
  /** Resolves when the sweeps asked for so far have ended. It never rejects. */
  finished: Promise<unknown> = Promise.resolve();
  private queued = false;

  constructor(private readonly shards: readonly Shard[]) {}

  /**
   * Works in the background. If it fails, the entries are still invalid, and a later sweep removes
   * them.
   */
  sweep(): void {
    if (this.queued) return;
    this.queued = true;
    this.finished = this.finished.then(() => {
      this.queued = false;
      return Promise.all(this.shards.map((shard) => sweepShard(shard).catch(ignore)));
    });
  }
}

async function sweepShard(shard: Shard): Promise<void> {
  let cursor = '0';
  do {
    const { results } = await shard.run<[Buffer]>('sweep', { cursor }, [shard.permanentKey]);
    cursor = results[0].toString();
  } while (cursor !== '0');
}
