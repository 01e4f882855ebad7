import { FOLLOWED_BY_ROW, ownTag } from '../core/tags.js';
import { digest } from '../keys/key.js';
import { memoized } from '../util/memoized.js';

/*
 * The tags that connect reads with writes. docs/following.md explains which read and which write
 * has which. Stored entries carry these texts, so they never change.
 *
 * Most tags belong to a family, such as "a row has entered `article = …`". A write sends the members
 * for its values, or `?` if it does not know them. A read has the members for its values, and `?`.
 * Where a read knows no values, it has `*`, which every write of that family sends too.
 */

export const UNKNOWN = '?';
export const ANY = '*';

/** Begins each member of a family. The member's value follows. */
export type Family = string & { readonly brand: unique symbol };

/** A table's name is long, and a list has a tag for each row. Two tables with one id only cost misses. */
const idOf = memoized((table) => digest(table).slice(0, 6));

/** The tags of one table, which is named `database.schema.table`. Columns go by their numbers. */
export class TableTags {
  /** Every write to the table sends it. */
  readonly anyChange: string;
  /** A write sends it if we know nothing of its rows. */
  readonly allRows: string;
  /** By primary key. */
  readonly inserted: Family;
  /** It has only `*`, and `?` for a delete whose keys are not known. */
  readonly deleted: Family;
  private readonly prefix: string;

  constructor(
    kind: string,
    readonly name: string,
  ) {
    this.anyChange = ownTag(kind, 'any', name);
    this.allRows = ownTag(kind, 'all', name);
    this.prefix = `${ownTag(kind)}:${idOf(name)}`;
    this.inserted = this.family('i');
    this.deleted = this.family('d');
  }

  /** By primary key: one of this group of columns has changed, or the row is gone. */
  changed(group: string): Family {
    return this.family(`c${group}`);
  }

  /** By the column's value: a row has got that value, or a row with it and an unknown key is gone. */
  entered(column: number): Family {
    return this.family(`e${column}`);
  }

  /** By the column's value: a row no longer has it. */
  left(column: number): Family {
    return this.family(`l${column}`);
  }

  /** By the column's value: the other column has changed in a row with that value. */
  set(column: number, other: number): Family {
    return this.family(`s${column}.${other}`);
  }

  /** The same for a group of columns, from a write whose keys are not known. */
  setWithoutKeys(column: number, group: string): Family {
    return this.family(`u${column}.${group}`);
  }

  /** By the column's value: an update has set it to that value. */
  became(column: number): Family {
    return this.family(`b${column}`);
  }

  /** By the other column's value: the same, from a write that does not know the first column's. */
  becameWithout(column: number, other: number): Family {
    return this.family(`w${column}.${other}`);
  }

  /** By a foreign key's value: its row is gone, and that has cascaded to this table. */
  cascaded(column: number): Family {
    return this.family(`f${column}`);
  }

  /** For a member of one of its families: the family's letter, its column if it has one, and the value. */
  memberOf(tag: string): { letter: string; column: number; value: string } | undefined {
    if (!tag.startsWith(this.prefix)) return undefined;
    const rest = tag.slice(this.prefix.length);
    const value = rest.slice(rest.indexOf(' ') + 1);
    return { letter: rest[0], column: parseInt(rest.slice(1), 10), value };
  }

  private family(name: string): Family {
    return `${this.prefix}${name} ` as Family;
  }
}

/** The tags of one kind of database. */
export class Tags {
  /** Every read has it. It is for a write to a database whose name we could not look up. */
  readonly everything: string;
  /** Every write sends it, for the reads whose tables are not known. */
  readonly anyWrite: string;
  /** What the tags begin with that stand for an assumption about the sessions' settings. */
  readonly session: string;

  constructor(private readonly kind: string) {
    this.everything = ownTag(kind);
    this.anyWrite = ownTag(kind, 'change');
    this.session = ownTag(kind, 'session ');
  }

  database(name: string | undefined): DatabaseTags {
    const { kind, everything, anyWrite } = this;
    if (name === undefined)
      return {
        name: everything,
        ofReads: [everything, ownTag(kind, 'write')],
        ofWrites: [anyWrite],
        widest: [everything],
      };
    // Version 1 of the tags knew only rows and tables, and a process that uses it may share the store.
    // Each of its writes sends "write" or `everything`, so our entries have those. Each of its entries
    // has "database" or `FOLLOWED_BY_ROW`, so our writes send those. The exception is a `getOrLoad` that
    // read before its process knew the catalog. It has only "write" and `everything`, and to send either
    // would invalidate all our own entries.
    const ofWrites = [anyWrite, ownTag(kind, 'database', name), FOLLOWED_BY_ROW];
    const own = ownTag(kind, 'db', name);
    return {
      name: own,
      ofReads: [own, everything, ownTag(kind, 'write')],
      ofWrites,
      widest: [own, ...ofWrites],
    };
  }

  table(name: string): TableTags {
    return new TableTags(this.kind, name);
  }
}

export interface DatabaseTags {
  /** Stands for the database. */
  readonly name: string;
  /** Every read has these, and every write sends these. */
  readonly ofReads: readonly string[];
  readonly ofWrites: readonly string[];
  /** They reach every read of the database, also one from before its name was known. */
  readonly widest: readonly string[];
}

const WHOLE = /^.(\w+) (any|all) (.*)$/s;
const MEMBER = /^(.\w+:.{6})/s;

/** Sorts an entry's tags by their tables. Tags that belong to no table are left out. */
export function tagsByTable(tags: Iterable<string>): Map<TableTags, string[]> {
  const byPrefix = new Map<string, { table?: TableTags; tags: string[] }>();
  for (const tag of tags) {
    const whole = tag.startsWith(ownTag()) ? WHOLE.exec(tag) : null;
    const table = whole ? new TableTags(whole[1], whole[3]) : undefined;
    const prefix = MEMBER.exec(table?.inserted ?? tag)?.[1];
    if (prefix === undefined) continue;
    const found = byPrefix.get(prefix) ?? { tags: [] };
    found.table ??= table;
    found.tags.push(tag);
    byPrefix.set(prefix, found);
  }
  return new Map(
    [...byPrefix.values()].flatMap(({ table, tags: own }) => (table ? [[table, own]] : [])),
  );
}
