import type { Bucket } from '../bucket.js';

/** Keeps one command from holding Redis for long. Those of one tick still share a round trip. */
const LARGEST_BATCH = 128;

/** Collects what is asked of each bucket in one tick, and hands it on in batches. */
export class Batcher<Item> {
  private waiting = new Map<Bucket, Item[]>();

  constructor(private readonly send: (bucket: Bucket, batch: readonly Item[]) => Promise<void>) {}

  add(bucket: Bucket, item: Item): void {
    if (this.waiting.size === 0) process.nextTick(this.flush);
    const items = this.waiting.get(bucket);
    if (items) items.push(item);
    else this.waiting.set(bucket, [item]);
  }

  private readonly flush = (): void => {
    const { waiting } = this;
    this.waiting = new Map();
    for (const [bucket, items] of waiting) {
      for (let i = 0; i < items.length; i += LARGEST_BATCH) {
        void this.send(bucket, items.slice(i, i + LARGEST_BATCH));
      }
    }
  };
}
