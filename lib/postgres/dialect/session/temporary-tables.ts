import { Catalog } from '../catalog/catalog.js';
import type { Database } from '../catalog/database.js';
import type { TableName } from '../sql/schema-changes.js';
import type { SchemaChange, Statement } from '../sql/statements.js';
import type { Settings } from './settings.js';

const MAX_REMEMBERED = 1000;

interface Temporary {
  /** Otherwise it may be gone, so that its name means a real table again. */
  readonly isCertain: boolean;
  readonly dropsOnCommit: boolean;
  /** For an index, its table. */
  readonly table?: string;
}

type ByName = ReadonlyMap<string, Temporary>;

const NONE: ByName = new Map();

/** The temporary tables of one connection, with their indexes. No other session sees them. */
export class TemporaryTables {
  /** Each change makes a new map, so a write that is planned later can keep the one of its time. */
  all = NONE;
  private committed = NONE;

  constructor(
    private readonly database: Pick<Database, 'catalog'>,
    private readonly settings: Pick<Settings, 'prefersTemporary'>,
  ) {}

  /** Whether the statement changes temporary tables only, or drops tables that do not exist. */
  areAll({ tables, drops }: SchemaChange): boolean {
    const { catalog } = this.database;
    const isTemporary = ({ schema, name }: TableName): boolean => {
      if (schema !== undefined) return schema === 'pg_temp';
      const known = this.all.get(name);
      if (known?.isCertain) return true;
      // The catalog has no indexes.
      if (drops === 'indexes' || (!known && drops !== 'tables if they exist')) return false;
      return catalog !== Catalog.EMPTY && catalog.relationsNamed(name).length === 0;
    };
    return tables?.every(isTemporary) ?? false;
  }

  /** Visits statements that have not been followed yet, each with the tables that it would find. */
  preview<T>(statements: readonly Statement[], visit: (statement: Statement) => T): T[] {
    const { all, committed } = this;
    try {
      return statements.map((statement) => {
        const result = visit(statement);
        if (statement.kind === 'commit' || statement.kind === 'rollback')
          this.endTransaction(statement.kind === 'commit');
        this.follow(statement);
        return result;
      });
    } finally {
      this.all = all;
      this.committed = committed;
    }
  }

  /** Called when the statement has succeeded. */
  follow(statement: Statement): void {
    if ('creates' in statement && statement.creates) {
      const { name, dropsOnCommit } = statement.creates;
      // With IF NOT EXISTS, the old table stays as it is.
      if (!this.all.get(name)?.isCertain) this.add(name, { isCertain: true, dropsOnCommit });
    } else if (statement.kind === 'schema change') this.followChange(statement);
    else if (statement.kind === 'discard') this.all = NONE;
    else if (statement.kind === 'undo') this.doubt();
    if (this.all.size > 0 && !this.settings.prefersTemporary) this.doubtAll();
  }

  endTransaction(isCommitted: boolean): void {
    if (this.all === this.committed) return;
    if (isCommitted) this.keep((one) => !one.dropsOnCommit);
    else this.all = this.committed;
    this.committed = this.all;
  }

  /** What this transaction has done may have been undone. */
  doubt(): void {
    const { all, committed } = this;
    if (all === committed) return;
    this.all = new Map(
      [...committed, ...all].map(([name, one]) => [
        name,
        all.get(name) === committed.get(name) ? one : { ...one, isCertain: false },
      ]),
    );
  }

  doubtAll(): void {
    this.all = new Map([...this.all].map(([name, one]) => [name, { ...one, isCertain: false }]));
  }

  forget(): void {
    this.all = NONE;
  }

  private followChange({ tables = [], drops, index }: SchemaChange): void {
    const names = tables.flatMap(({ schema = 'pg_temp', name }) =>
      schema === 'pg_temp' && this.all.has(name) ? name : [],
    );
    if (names.length === 0) return;
    if (drops) this.keep(({ table = '' }, name) => !names.includes(name) && !names.includes(table));
    const table = this.all.get(names[0]);
    if (index && table) this.add(index, { ...table, table: names[0] });
  }

  private add(name: string, one: Temporary): void {
    this.all = new Map([...this.all, [name, one] as const].slice(-MAX_REMEMBERED));
  }

  private keep(test: (one: Temporary, name: string) => boolean): void {
    this.all = new Map([...this.all].filter(([name, one]) => test(one, name)));
  }
}
