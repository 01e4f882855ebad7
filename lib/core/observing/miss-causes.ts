/** How many misses have had one cause. The inspector's page imports this file. */
export interface MissCause {
  readonly cause: 'first' | 'expired' | 'evicted' | 'invalidated' | 'refused' | 'unknown';
  /** What invalidated the entry, why the last result was not stored, or why the cause is not known. */
  readonly reason?: string;
  /** For a followed write: its table, and its statement with `?` for each value. */
  readonly table?: string;
  readonly statement?: string;
  /** With `cascade`: the cache whose entry this one was built on. */
  readonly cache?: string;
  readonly count: number;
}

export type CauseFields = Omit<MissCause, 'count'>;

export interface Cause {
  /** Causes with the same id are counted together. */
  readonly id: string;
  readonly fields: CauseFields;
  /** If a read or a write was followed more widely than by its rows: why, and what would narrow it. */
  readonly advice?: (cache: string) => readonly Advice[];
}

export interface Advice {
  /** Completes "…, because". */
  readonly problem: string;
  readonly remedy: string;
  /** The read or the write that it is about, without values. */
  readonly statement?: string;
}

export function idOf({ cause, reason, table, statement, cache }: CauseFields): string {
  return [cause, reason, table, statement, cache].join('\0');
}

export function causeOf(fields: CauseFields): Cause {
  return { id: idOf(fields), fields };
}

/** Adds up the counts of equal causes. The commonest comes first. */
export function sumCauses(causes: readonly MissCause[]): MissCause[] {
  const sums = new Map<string, MissCause>();
  for (const one of causes) {
    const id = idOf(one);
    sums.set(id, { ...one, count: one.count + (sums.get(id)?.count ?? 0) });
  }
  return [...sums.values()].filter(({ count }) => count > 0).sort((a, b) => b.count - a.count);
}
