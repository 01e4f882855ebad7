import { type Cause, causeOf } from './miss-causes.js';

/** Beyond this many, a cache counts a new cause by its reason alone. */
const MAX_CAUSES = 100;

export interface MissCount {
  readonly cause: Cause;
  count: number;
  /** How many of those calls were counted once more, as for a stale answer after a failed load. */
  countedAgain: number;
}

/** The misses of one cache, by cause. */
export class MissCounts {
  private readonly counts = new Map<string, MissCount>();
  private last: MissCount | undefined;

  add(cause: Cause): MissCount {
    const counted = this.last?.cause === cause ? this.last : (this.last = this.countOf(cause));
    counted.count++;
    return counted;
  }

  all(): MissCount[] {
    return [...this.counts.values()];
  }

  private countOf(exact: Cause): MissCount {
    const { counts } = this;
    const hasRoom = counts.size < MAX_CAUSES || counts.has(exact.id);
    const { cause: kind, reason } = exact.fields;
    const cause = hasRoom || !reason ? exact : causeOf({ cause: kind, reason });
    let counted = counts.get(cause.id);
    if (counted === undefined)
      counts.set(cause.id, (counted = { cause, count: 0, countedAgain: 0 }));
    return counted;
  }
}
