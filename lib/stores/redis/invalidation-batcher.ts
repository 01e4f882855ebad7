/** Keeps one command from holding Redis for long. */
export const MAX_BATCH = 256;

interface Batch<Item> {
  readonly items: Set<Item>;
  readonly done: Promise<void>;
  readonly resolve: (sent: Promise<void>) => void;
}

/**
 * The batchers that hold invalidations back. Any other command flushes them first, or this would
 * lose a value:
 * 1. We delete a key, and do not await that.
 * 2. We set the key, which is sent at once.
 * 3. The tick ends, and the delete is sent.
 */
export class HeldInvalidations {
  readonly batchers = new Set<{ flush(): void }>();

  flush(): void {
    if (this.batchers.size > 0) for (const batcher of this.batchers) batcher.flush();
  }
}

/** Collects the keys, the groups or the marks of one tick, and sends them together. */
export class InvalidationBatcher<Item = string> {
  private readonly waiting: Batch<Item>[] = [];
  private inFlight = 0;

  constructor(
    private readonly held: HeldInvalidations,
    private readonly send: (items: Item[]) => Promise<void>,
    private readonly maxInFlight = Infinity,
  ) {}

  /** Settles as the batches do that the items travel in. */
  add(items: readonly Item[]): Promise<unknown> {
    const batches: Promise<void>[] = [];
    for (const item of items) {
      const batch = this.openBatch();
      batch.items.add(item);
      if (batches.at(-1) !== batch.done) batches.push(batch.done);
    }
    this.hold();
    return batches.length === 1 ? batches[0] : Promise.all(batches);
  }

  /** Puts all the items in one batch, even if that makes it larger than others. */
  addTogether(items: readonly Item[]): Promise<void> {
    const batch = this.openBatch();
    for (const item of items) batch.items.add(item);
    this.hold();
    return batch.done;
  }

  readonly flush = (): void => {
    this.held.batchers.delete(this);
    while (this.inFlight < this.maxInFlight) {
      const batch = this.waiting.shift();
      if (batch === undefined) return;
      this.inFlight++;
      batch.resolve(this.send([...batch.items]).finally(this.onAnswer));
    }
  };

  private readonly onAnswer = (): void => {
    if (this.inFlight-- === this.maxInFlight) this.flush();
  };

  private hold(): void {
    if (this.held.batchers.has(this)) return;
    this.held.batchers.add(this);
    // Each timer and each socket ends a tick of its own. A busy process collects them all.
    if (this.inFlight === 0) process.nextTick(this.flush);
    else setImmediate(this.flush);
  }

  private openBatch(): Batch<Item> {
    const last = this.waiting.at(-1);
    if (last && last.items.size < MAX_BATCH) return last;
    let resolve!: Batch<Item>['resolve'];
    const done = new Promise<void>((settle) => (resolve = settle));
    const batch = { items: new Set<Item>(), done, resolve };
    this.waiting.push(batch);
    return batch;
  }
}
