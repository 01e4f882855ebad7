import { Acknowledgements, type Debt } from './acknowledgements.js';
import type { Bucket, Reply } from './bucket.js';
import type { Keyspace } from './keyspace.js';
import { atMost } from './timing.js';

export interface InvalidationSettings {
  readonly timeout: number;
  readonly waitForLocalCopies: boolean;
  /** Drops entry names or marks from this process's own local copy. */
  readonly dropLocally: (subjects: readonly string[]) => void;
}

/** Takes invalidations to every bucket and every local copy. */
export class Invalidations {
  private readonly acknowledgements: ReadonlyMap<Bucket, Acknowledgements>;
  private readonly underway = new Set<Promise<unknown>>();

  constructor(
    private readonly keyspace: Keyspace,
    private readonly settings: InvalidationSettings,
  ) {
    this.acknowledgements = new Map(
      keyspace.buckets.map((bucket) => [bucket, new Acknowledgements(bucket, keyspace.process)]),
    );
  }

  /** What the script needs to work out a debt. */
  debtor(bucket: Bucket): object {
    return { process: this.keyspace.process, watchedIn: bucket.watchedIn };
  }

  /**
   * Runs an invalidation, and keeps this process's copy in step. Dropping before it serves calls that
   * do not await it; dropping after it catches the reads that Redis answered ahead of it.
   */
  async locally<T>(subjects: readonly string[], invalidate: () => Promise<T>): Promise<T> {
    this.settings.dropLocally(subjects);
    try {
      return await invalidate();
    } finally {
      this.settings.dropLocally(subjects);
    }
  }

  /** Makes `propagate` wait for the members that an invalidation of one key has yet to reach. */
  owe(bucket: Bucket, epoch: number, debt: Debt): void {
    const settled = this.settle(bucket, epoch, debt);
    if (settled) this.follow(settled);
  }

  /** Unless one call does it all, the marks stay open until the invalidation is everywhere. */
  async invalidateMarks(marks: readonly string[]): Promise<void> {
    if (marks.length === 0) return;
    const { buckets, clustered, process } = this.keyspace;
    const { waitForLocalCopies, timeout } = this.settings;
    const opening = { marks, process, serial: this.keyspace.uniqueToken() };
    const opens = clustered ? 'always' : waitForLocalCopies && 'if-owed';
    const open = (bucket: Bucket): Promise<Reply<[Debt]>> =>
      bucket.run<[Debt]>('invalidate', { ...opening, ...this.debtor(bucket), opens });
    const close = (): Promise<unknown> =>
      Promise.all(buckets.map((bucket) => bucket.run('close', opening)));

    const replies = await this.locally(marks, () => Promise.all(buckets.map(open)));
    const debts = replies.flatMap(
      ({ epoch, results }, i) => this.settle(buckets[i], epoch, results[0]) ?? [],
    );
    // Marks that fail to close do so by themselves, and refuse writes until then.
    if (debts.length > 0) this.follow(Promise.all(debts).then(() => atMost(timeout, close())));
    else if (clustered) await close();
  }

  async propagate(): Promise<void> {
    if (this.underway.size > 0) await Promise.all(this.underway);
  }

  private settle(bucket: Bucket, epoch: number, debt: Debt): Promise<unknown> | undefined {
    if (!this.settings.waitForLocalCopies) return undefined;
    return this.acknowledgements.get(bucket)?.settle(epoch, debt);
  }

  private follow(work: Promise<unknown>): void {
    this.underway.add(work);
    void work.then(() => this.underway.delete(work));
  }
}
