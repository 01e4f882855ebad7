import { parseSync } from 'libpg-query';
import type { Result } from '../../../lib/follow/driver.js';
import { widening } from '../../../lib/follow/sql/plan.js';
import { readsOf } from '../../../lib/follow/sql/read-tags.js';
import { WriteTags } from '../../../lib/follow/sql/write-tags.js';
import type { Catalog } from '../../../lib/postgres/dialect/catalog/catalog.js';
import { Parser } from '../../../lib/postgres/dialect/sql/parser.js';
import type { History } from './history.js';
import type { Sql } from './tables.js';

const parser = new Parser(parseSync);

function planned({ text, values }: Sql, catalog: Catalog) {
  const [statement] = parser.statementsOf(text)!;
  if (statement.kind !== 'query') throw new Error(`This is a ${statement.kind}: ${text}`);
  const plan = statement.query.plan(catalog);
  const wide = widening(plan, 'reads') ?? widening(plan, 'writes');
  if (wide) throw new Error(`${text} touches everything, because ${wide.cause}.`);
  return { plan, parameters: statement.parameters ?? values };
}

/** Without a result, those that hold whatever it is. */
export function tagsOfRead(sql: Sql, result: Result | undefined, catalog: Catalog): string[] {
  const { plan, parameters } = planned(sql, catalog);
  return readsOf(plan, { parameters, result }).flatMap(({ tags }) => tags);
}

/** Without a result, those that it hides before it is sent. */
export function tagsOfWrite(sql: Sql, result: Result | undefined, catalog: Catalog): string[] {
  const { plan, parameters } = planned(sql, catalog);
  return WriteTags.of(plan, { parameters, result }).tags;
}

/** Tells which tags of a read, and of a write, are left out. */
export interface Omission {
  readonly read?: RegExp;
  readonly write?: RegExp;
}

/** Caches each read until a write meets its tags, and yields each change that no write announced. */
export function* staleAnswers({ reads, steps }: History, catalog: Catalog, omit: Omission = {}) {
  const load = (sql: Sql, result?: Result) =>
    tagsOfRead(sql, result, catalog).filter((tag) => !omit.read?.test(tag));
  const entries = reads.map(({ sql, result }) => ({ sql, result, tags: load(sql, result) }));
  for (const step of steps) {
    const [hidden, sent] = [undefined, step.result].map(
      (result) =>
        new Set(tagsOfWrite(step.sql, result, catalog).filter((tag) => !omit.write?.test(tag))),
    );
    const changed = new Map(step.changed);
    for (const [index, entry] of entries.entries()) {
      const result = changed.get(index);
      if (result === undefined) continue;
      const [isHidden, isMet] = [hidden, sent].map((all) => entry.tags.some((tag) => all.has(tag)));
      // A read that follows the write inside its transaction must not be stored.
      const isKeptPrivate = load(entry.sql).some((tag) => sent.has(tag));
      if (!isHidden || !isMet || !isKeptPrivate)
        yield {
          read: entry.sql,
          write: step.sql,
          before: entry.result.rows,
          after: result.rows,
          ...{ isHidden, isMet, isKeptPrivate },
        };
      // The tags follow from the answer alone, so an entry whose answer is the same has its old tags.
      Object.assign(entry, { result, tags: load(entry.sql, result) });
    }
  }
}
