import type { Advice } from '../../core/observing/miss-causes.js';
import { MAX_VALUES } from '../sql/keys.js';
import { type Plan, type ReadAccess, widening } from '../sql/plan.js';
import type { TableRead } from '../sql/read-tags.js';
import { ANY, type TableTags } from '../tags.js';
import { listOf, nameOf } from './names.js';

/* Says why a read depends on more than its rows. write-advice.ts has the other side. */

export interface WideRead {
  readonly statement: string | undefined;
  /** Those of its tags that stand for any row. */
  readonly tags: readonly string[];
  readonly advice: (write: MetWrite) => Omit<Advice, 'statement'>;
}

/** What the write that has met one of those tags did to the table. */
export interface MetWrite {
  readonly inserts: boolean;
  readonly columns: readonly string[];
}

export function wideReadsOf(
  statement: string | undefined,
  plan: Plan,
  tables: readonly TableRead[] | string,
): WideRead[] {
  if (typeof tables === 'string') {
    const { cause = 'its tables are not known', remedy = 'Name its tables in plain SQL.' } =
      widening(plan, 'reads') ?? {};
    const advice = { problem: `a read depends on every write, since ${cause}`, remedy };
    return [{ statement, tags: [tables], advice: () => advice }];
  }
  return tables.flatMap(({ table, tags: all, access }) => {
    const tags = all.filter((tag) => tag === table.tags.anyChange || tag.endsWith(` ${ANY}`));
    if (tags.length === 0) return [];
    const advice: WideRead['advice'] = (write) =>
      access ? adviceFor(access, tags, write) : wholeTable(table.tags);
    return { statement, tags, advice };
  });
}

export function tooManyTags(table: TableTags, maxTags: number): WideRead {
  const advice = {
    problem: `an entry has too many rows for its ${maxTags} tags, and so depends on all of "${nameOf(table)}"`,
    remedy: 'Cache fewer rows in one entry, such as one page of them.',
  };
  return { statement: undefined, tags: [table.anyChange], advice: () => advice };
}

function wholeTable(table: TableTags): Advice {
  const name = nameOf(table);
  return {
    problem:
      `a read depends on all of "${name}", which it reaches through a view, a function, a policy ` +
      'or SQL that is followed only by table',
    remedy: `Select from "${name}" itself, in a plain SELECT.`,
  };
}

function adviceFor(access: ReadAccess, tags: readonly string[], write: MetWrite): Advice {
  const { table, key, pins, rows, deciding, unindexed = [], showsAllRows } = access;
  const name = nameOf(table.tags);
  const keyNames = listOf(table.primaryKey?.map((column) => column.name) ?? []);
  const cascading = table.cascadingColumns.filter(({ number }) =>
    tags.includes(table.tags.cascaded(number) + ANY),
  );
  const isOnlyCascade = cascading.length === tags.length;
  if (isOnlyCascade || (cascading.length > 0 && !write.inserts && write.columns.length === 0)) {
    const columns = listOf(cascading.map((column) => column.name));
    return {
      problem: `a read does not show which parents its rows of "${name}" have, so any delete that cascades there reaches it`,
      remedy:
        showsAllRows && keyNames
          ? `Select ${keyNames} and ${columns} too.`
          : `Filter it by ${columns}.`,
    };
  }
  if (key || table.followedColumns.some((column) => pins.has(column.name))) {
    return {
      problem: `a read looks up too many values in "${name}", or values that cannot be compared`,
      remedy: `Look up at most ${MAX_VALUES} values at once, as plain numbers or strings.`,
    };
  }
  if (unindexed.length > 0) {
    return {
      problem: `a read filters "${name}" by ${listOf(unindexed)}, with no index, so writes to rows with other values reach it too`,
      remedy: `Create an index that begins with ${listOf(unindexed, 'or')}.`,
    };
  }
  const dependsOnEveryRow = tags.includes(table.tags.deleted + ANY);
  const mayAddRows = write.inserts || write.columns.some((column) => deciding.includes(column));
  if (dependsOnEveryRow && showsAllRows && keyNames && !mayAddRows) {
    return rows
      ? {
          problem: `a read has too many rows of "${name}" to follow each`,
          remedy: `Read at most ${MAX_VALUES} rows at once.`,
        }
      : {
          problem: `a read does not show which rows of "${name}" it has, so a change to any row reaches it`,
          remedy: `Select the primary key, ${keyNames}, too.`,
        };
  }
  return {
    problem: `a read of "${name}" has no filter by equality, so this write may change its result from any row`,
    remedy: 'Only a filter by an indexed column, with = or IN, would narrow it.',
  };
}
