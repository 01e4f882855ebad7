import type { Advice } from '../../core/observing/miss-causes.js';
import type { Table } from '../sql/plan.js';
import type { Widening } from '../widening.js';
import { listOf, nameOf } from './names.js';

/* Says why a write reaches more than its rows. read-advice.ts has the other side. */

/** What one statement does to one table. It holds nothing of the statement's text. */
export interface TableWrite {
  readonly table: Table;
  readonly inserts: boolean;
  /** Those that it sets. */
  readonly columns: readonly string[];
  /** Through a trigger, a function or the like, of which we know only the table. */
  readonly isIndirect: boolean;
  /** If a delete cascades to the table: the column of the deleted rows that it points at. */
  readonly parentColumn: string | undefined;
  /** How many rows one statement may write, if it has written more. */
  readonly exceededRows: number | undefined;
}

export function forDatabase({ cause, remedy }: Widening): Advice {
  return {
    problem: `a write invalidates every entry that read its database, since ${cause}`,
    remedy: remedy ?? 'Name its tables in plain SQL.',
  };
}

export function forWholeTable(write: TableWrite, isInLongTransaction: boolean): Advice {
  const name = nameOf(write.table.tags);
  const all = `a write invalidates all of "${name}"`;
  if (write.parentColumn !== undefined && !write.isIndirect && !isInLongTransaction) {
    return {
      problem: `${all}, since it cascades there from rows that are not known`,
      remedy: withRowLimit(`Add "RETURNING ${write.parentColumn}" to it.`, write),
    };
  }
  if (isInLongTransaction && !write.isIndirect) {
    return {
      problem: `${all}, since its transaction has too many rows to follow each`,
      remedy: 'Write fewer rows in one transaction.',
    };
  }
  return {
    problem:
      `${all}, which it reaches through a trigger, a function, a view, a rule, a chain of foreign ` +
      'keys or SQL that is followed only by table',
    remedy: `Only a plain INSERT, UPDATE or DELETE of "${name}" itself is followed by row.`,
  };
}

/** `unknown` has the columns whose values the write did not show, and `old` those that it has replaced. */
export function forUnknownValues(
  write: TableWrite,
  unknown: readonly string[],
  old: readonly string[],
): Advice {
  const name = nameOf(write.table.tags);
  if (unknown.length + old.length === 0) {
    return {
      problem: `a write cannot tell which rows of "${name}" it changes, since the table has no primary key that we can compare`,
      remedy: 'Give the table a primary key of integers, text or UUIDs.',
    };
  }
  const remedies = [
    unknown.length > 0 ? `Add "RETURNING ${[...new Set(unknown)].join(', ')}" to it.` : '',
    old.length > 0 ? `Name the old ${listOf(old)} in its WHERE clause, with =.` : '',
  ];
  const problem =
    write.exceededRows === undefined
      ? `a write does not show the ${listOf([...unknown, ...old])} of the rows that it changes in "${name}"`
      : `a write changes too many rows of "${name}" to follow each`;
  return { problem, remedy: withRowLimit(remedies.join(' ').trim(), write) };
}

function withRowLimit(remedy: string, { exceededRows }: TableWrite): string {
  if (exceededRows === undefined) return remedy;
  return `Write at most ${exceededRows} rows in one statement. ${remedy.replace(/ to it\./, ' if it lacks that.')}`;
}
