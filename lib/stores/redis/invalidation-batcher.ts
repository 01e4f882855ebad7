/** Keeps one command from holding Redis for long. */
const MAX_BATCH = 256;

interface Batch {
  readonly names: Set<string>;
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
  readonly batchers = new Set<InvalidationBatcher>();

  flush(): void {
    if (this.batchers.size > 0) for (const batcher of this.batchers) batcher.flush();
  }
}

/** Collects the keys or the groups that one tick invalidates, and sends them together. */
export class InvalidationBatcher {
  private readonly waiting: Batch[] = [];
  private inFlight = 0;

  constructor(
    private readonly held: HeldInvalidations,
    private readonly send: (names: string[]) => Promise<void>,
    private readonly maxInFlight = Infinity,
  ) {}

  /** Settles as the batches do that the names travel in. */
  add(names: readonly string[]): Promise<unknown> {
    const batches: Promise<void>[] = [];
    for (const name of names) {
      const batch = this.openBatch();
      batch.names.add(name);
      if (batches.at(-1) !== batch.done) batches.push(batch.done);
    }
    if (!this.held.batchers.has(this)) {
      this.held.batchers.add(this);
      // Each timer and each socket ends a tick of its own. A busy process collects them all.
      if (this.inFlight === 0) process.nextTick(this.flush);
      else setImmediate(this.flush);
    }
    return batches.length === 1 ? batches[0] : Promise.all(batches);
  }

  readonly flush = (): void => {
    this.held.batchers.delete(this);
    while (this.inFlight < this.maxInFlight) {
      const batch = this.waiting.shift();
      if (batch === undefined) return;
      this.inFlight++;
      batch.resolve(this.send([...batch.names]).finally(this.onAnswer));
    }
  };

  private readonly onAnswer = (): void => {
    if (this.inFlight-- === this.maxInFlight) this.flush();
  };

  private openBatch(): Batch {
    const last = this.waiting.at(-1);
    if (last && last.names.size < MAX_BATCH) return last;
    let resolve!: Batch['resolve'];
    const done = new Promise<void>((settle) => (resolve = settle));
    const batch = { names: new Set<string>(), done, resolve };
    this.waiting.push(batch);
    return batch;
  }
}
