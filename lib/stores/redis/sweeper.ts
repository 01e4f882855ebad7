import { ignore } from '../../core/awaitable.js';
import type { Bucket } from './bucket.js';

/** Removes the invalidated entries that Redis never would, because they do not expire. */
export class Sweeper {
  /** Resolves when the sweeps asked for so far have ended. It never rejects. */
  finished: Promise<unknown> = Promise.resolve();
  private queued = false;

  constructor(private readonly buckets: readonly Bucket[]) {}

  /** Works in the background. What a failed sweep leaves is still invalid, and goes with a later one. */
  sweep(): void {
    if (this.queued) return;
    this.queued = true;
    this.finished = this.finished.then(() => {
      this.queued = false;
      return Promise.all(this.buckets.map((bucket) => sweepBucket(bucket).catch(ignore)));
    });
  }
}

async function sweepBucket(bucket: Bucket): Promise<void> {
  let cursor = '0';
  do {
    const { results } = await bucket.run<[Buffer]>('sweep', { cursor }, [bucket.permanentKey]);
    cursor = results[0].toString();
  } while (cursor !== '0');
}
