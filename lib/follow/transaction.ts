import type { Dependencies } from '../core/dependencies.js';
import type { Awaitable } from '../util/awaitable.js';
import type { Isolation } from '../postgres/dialect/sql/statements.js';
import { EVERYTHING } from './tags.js';

/** Past this many tags, a transaction's further writes invalidate whole tables. */
const MAX_ROW_TAGS = 1000;
const MAX_UNPLANNED = 1000;
const MAX_REPEATS = 10_000;

/** An open transaction, with what its commit has to invalidate. */
export class Transaction {
  private readonly tags = new Set<string>();
  /** Writes from before the catalog was known. We cannot look it up inside a transaction. */
  private readonly unplanned: (() => readonly string[])[] = [];
  private repeats: (() => Awaitable<void>)[] | 'too many' = [];
  /** Its COMMIT has been sent, so its owner makes no more calls inside it. */
  isEnding = false;
  /** It holds a lock that a plain SELECT may have to wait for. */
  locksTables = false;
  changesSchema = false;
  changesSearchPath = false;
  /** When its last statement ended, or `Infinity` while one runs. */
  idleSince = Infinity;

  constructor(
    public isolation: Isolation,
    /** The load that began it, if one did. */
    readonly beganIn: Dependencies | undefined,
    /** Whether its connection is from a `Pool` of `pg`, whose queue we can see. */
    readonly isFromPgPool: boolean,
  ) {}

  get hasWrites(): boolean {
    return this.tags.size > 0 || this.unplanned.length > 0;
  }

  get takesRowTags(): boolean {
    return this.tags.size < MAX_ROW_TAGS;
  }

  add(tags: readonly string[]): void {
    for (const tag of tags) this.tags.add(tag);
  }

  addLater(tagsOf: () => readonly string[]): void {
    if (this.unplanned.length < MAX_UNPLANNED) this.unplanned.push(tagsOf);
    else this.tags.add(EVERYTHING);
  }

  /** Whether its writes may have changed what has one of these tags. */
  touches(tags: Iterable<string>): boolean {
    for (const tag of tags) {
      if (this.tags.has(tag) || (tag === EVERYTHING && this.unplanned.length > 0)) return true;
    }
    return false;
  }

  repeatAtCommit(act: () => Awaitable<void>): void {
    if (this.repeats === 'too many') return;
    if (this.repeats.push(act) > MAX_REPEATS) this.repeats = 'too many';
  }

  /** What to do now that it has committed, or may have. */
  commit(): { tags: string[]; repeats: Transaction['repeats'] } {
    const tags = [...this.tags, ...this.unplanned.flatMap((tagsOf) => tagsOf())];
    return { tags, repeats: tags.length > 0 ? this.repeats : [] };
  }
}
