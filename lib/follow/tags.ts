import { ownTag } from '../core/tags.js';

/*
 * The tags that connect reads with writes. A table is named `database.schema.table`.
 *
 *   A read of           depends on                    A write of          invalidates
 *   known rows          row, allRows                  known rows          row, table
 *   any other rows      table                         any other rows      allRows, table
 *   unknown tables      anyWrite                      unknown tables      database
 *
 * Every read also depends on its `database` and on `everything`. Every write invalidates `anyWrite`.
 * A read of known rows that may not all exist also has `absent`, which an insert marks while its keys
 * are not known yet. Stored entries carry these texts, so they never change.
 */

/** The tags of one table. They are made once, since V8 hashes each new string again. */
export class TableTags {
  readonly table: string;
  readonly allRows: string;
  readonly absent: string;

  constructor(
    private readonly prefix: string,
    readonly name: string,
  ) {
    this.table = `${prefix}table ${name}`;
    this.allRows = `${prefix}rows ${name}`;
    this.absent = `${prefix}absent ${name}`;
  }

  /** `key` has no space in it. */
  row(key: string): string {
    return `${this.prefix}row ${key} ${this.name}`;
  }
}

/** The tags of one kind of database. */
export class Tags {
  /** For a write to a database whose name we could not look up. */
  readonly everything: string;
  readonly anyWrite: string;
  /** What the tags begin with that stand for an assumption about the sessions' settings. */
  readonly session: string;
  private readonly prefix: string;

  constructor(kind: string) {
    this.everything = ownTag(kind);
    this.prefix = ownTag(kind, '');
    this.anyWrite = `${this.prefix}write`;
    this.session = `${this.prefix}session `;
  }

  database(name: string): string {
    return `${this.prefix}database ${name}`;
  }

  table(name: string): TableTags {
    return new TableTags(this.prefix, name);
  }
}

const OF_TABLE = /^.\w+ (table|rows|absent|row \S*) (.*)$/s;

export function tableOfTag(tag: string): { table: string; byRow: boolean } | undefined {
  const match = tag.startsWith(ownTag()) ? OF_TABLE.exec(tag) : null;
  return match ? { table: match[2], byRow: match[1] !== 'table' } : undefined;
}
