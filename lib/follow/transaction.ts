import type { Awaitable } from '../util/awaitable.js';
import type { Load } from './load.js';
import { hasAny, PendingWrite, type PendingWrites } from './pending-writes.js';

/** Past this many tags, a transaction's further writes invalidate whole tables. */
const MAX_ROW_TAGS = 2000;
const MAX_UNPLANNED = 1000;
const MAX_REPEATS = 10_000;

export type Repeats = (() => Awaitable<void>)[] | 'too many';

/** An open transaction, with what its commit has to invalidate. */
export class Transaction {
  /** What its writes so far may have changed. */
  readonly hidden = new PendingWrite();
  private readonly tags = new Set<string>();
  private readonly unplanned: (() => readonly string[])[] = [];
  private repeats: Repeats = [];
  /** It holds a lock that a plain read may have to wait for. */
  locksTables = false;
  /** When its last statement ended, or `Infinity` while one runs. */
  idleSince = Infinity;

  constructor(
    /** The load that began it, if one did. */
    readonly beganIn: Load | undefined,
    /** Whether its connection is from a pool whose queue we can see. */
    readonly hasKnownPool: boolean,
    private readonly pending: PendingWrites,
  ) {}

  get takesRowTags(): boolean {
    return this.tags.size < MAX_ROW_TAGS;
  }

  add(tags: readonly string[]): void {
    for (const tag of tags) this.tags.add(tag);
    this.pending.add(tags, this.hidden);
  }

  /**
   * For a write from before the schema was known, which we cannot look up inside a transaction.
   * `widest` stands in for its tags until the commit.
   */
  addLater(tagsOf: () => readonly string[], widest: string): void {
    if (this.unplanned.length < MAX_UNPLANNED) this.unplanned.push(tagsOf);
    else this.tags.add(widest);
    this.pending.add([widest], this.hidden);
  }

  /** Whether its writes may have changed what has one of these tags. */
  touches(tags: Iterable<string>): boolean {
    return hasAny(this.hidden, tags);
  }

  repeatAtCommit(act: () => Awaitable<void>): void {
    if (this.repeats === 'too many') return;
    if (this.repeats.push(act) > MAX_REPEATS) this.repeats = 'too many';
  }

  /** What to do now that it has committed, or may have. */
  commit(): { tags: string[]; repeats: Repeats } {
    const tags = [...this.tags, ...this.unplanned.flatMap((tagsOf) => tagsOf())];
    return { tags, repeats: tags.length > 0 ? this.repeats : [] };
  }
}
