import type { Widening } from '../../../follow/widening.js';
import type { SourceNames } from '../sql/source-names.js';
import {
  ANY_CHANGE,
  Catalog,
  DELETE,
  INSERT,
  type Relation,
  type Table,
  TRUNCATE,
  UPDATE,
} from './catalog.js';
import type { FunctionRow, ReferenceRow } from './queries.js';

/** Functions in C that run SQL which they are given. */
const RUNS_QUERY =
  /^((query|table|cursor|schema|database)_to_xml|crosstab|connectby|ts_stat|ts_rewrite|dblink|lo_get|loread)/;
const RUNS_WRITE = /^(dblink_exec|lo_(put|unlink)|lowrite)$/;
/** The triggers in C that ship with PostgreSQL and only stamp a column. */
const STAMPS = new Set(['moddatetime', 'insert_username', 'triggered_change_notification']);

/**
 * What a statement touches beyond the rows that it names: through views, policies, functions,
 * triggers, rules and foreign keys. All of this is known by table only.
 */
export class Effects {
  readonly reads = new Set<Table>();
  readonly writes = new Set<Table>();
  /** Why it may read any table, and why it may write to any. */
  readsAnything: Widening | undefined;
  writesAnything: Widening | undefined;
  /** What makes its result depend on the session's role or settings, as in "the policy of orders". */
  readsSession: string | undefined;
  /** It reads a table with row-level security, which some roles bypass. */
  hasRowSecurity = false;
  /** It has a name that the catalog lacks. */
  hasUnknownName = false;
  changesSession = false;
  /**
   * Why no hit can stand in for it: it takes locks, uses a sequence, which moves without a commit, or
   * reads what another server holds.
   */
  mustRun: 'lock' | 'sequence' | 'remote' | undefined;
  private readonly visited = new Set<string>();

  constructor(private readonly catalog: Catalog) {
    // No text shows where these run. They seldom touch a table, so this costs nothing as a rule.
    for (const row of catalog.implicitCasts) this.run(row);
  }

  read(relation: Relation): void {
    if (!this.isFirst(`read ${relation.oid}`)) return;
    if (!relation.isView) this.reads.add(relation.table);
    if (relation.isSequence) this.mustRun = 'sequence';
    this.addReadsBehind(relation);
  }

  /** What a read of the relation reads besides. A materialized view reads nothing. */
  addReadsBehind({ table, isView }: Relation): void {
    for (const reference of table.references) {
      const { from } = reference;
      if (from === 'policy' || from === 'cast' || (from === 'view' && isView))
        this.use(reference, false);
    }
  }

  /** `columns` are those that an update sets, if they are known. */
  write(relation: Relation, kinds: number, columns?: readonly string[]): void {
    if (!this.isFirst(`write ${relation.oid} ${kinds} ${String(columns)}`)) return;
    if (!relation.isView) this.writes.add(relation.table);
    this.addWritesBehind(relation, kinds, columns);
  }

  /** What a write to the relation sets off. */
  addWritesBehind({ table, isView }: Relation, kinds: number, columns?: readonly string[]): void {
    // An update that moves a row to another partition deletes and inserts it.
    const fired = kinds & UPDATE && table.oids.length > 1 ? kinds | ANY_CHANGE : kinds;
    for (const trigger of table.triggers) {
      const row = this.catalog.function(trigger.function);
      if (row && trigger.type & fired) this.runTrigger(row);
    }
    for (const reference of table.references) {
      const { from } = reference;
      if (from === 'default' && !(kinds & (INSERT | UPDATE))) continue;
      this.use(reference, from === 'rule' || (from === 'view' && isView));
    }
    for (const { child, childColumns, parentColumns, onDelete, onUpdate } of table.referencedBy) {
      const relation = this.catalog.relation(child);
      if (relation === undefined) continue;
      const isKeySet = parentColumns.some(
        (name) => !columns || columns.includes(name) || table.computedOnUpdate.has(name),
      );
      // Without CASCADE, a TRUNCATE has to name the child too.
      if (kinds & TRUNCATE) this.write(relation, TRUNCATE);
      if (kinds & DELETE && onDelete === 'c') this.write(relation, DELETE);
      if (kinds & DELETE && 'nd'.includes(onDelete)) this.write(relation, UPDATE, childColumns);
      if (kinds & UPDATE && isKeySet && 'cnd'.includes(onUpdate))
        this.write(relation, UPDATE, childColumns);
    }
  }

  /** Calls every function of that name. Tells whether there is any. */
  call(name: string): boolean {
    if (/^pg_(try_)?advisory/.test(name)) this.mustRun = 'lock';
    if (RUNS_QUERY.test(name)) this.readsAnything = opaque(`${name}() runs SQL that it is given`);
    if (RUNS_WRITE.test(name))
      this.writesAnything = opaque(`${name}() writes where we cannot follow`);
    const rows = this.catalog.functionsNamed(name);
    for (const row of rows) this.run(row);
    return rows.length > 0 || this.catalog.isBuiltIn(name);
  }

  /** A name that looks like a column or a type may call a function too. */
  mention(name: string): void {
    for (const row of this.catalog.functionsMentionedBy(name)) this.run(row);
  }

  /** A source is taken to touch the tables that it names, in any schema. */
  runSource(source: SourceNames, mayWrite: boolean, subject: string): void {
    this.changesSession ||= source.changesSession;
    if (source.locks) this.mustRun = 'lock';
    if (source.isDynamic)
      this.touchAnything(mayWrite, opaque(`${subject} builds SQL or changes the schema`));
    if (this.catalog === Catalog.EMPTY)
      this.touchAnything(mayWrite, {
        reason: 'unknown-catalog',
        cause: 'the catalog is not known',
      });
    for (const word of source.words) {
      for (const relation of this.catalog.relationsNamed(word)) this.read(relation);
      this.mention(word);
    }
    for (const name of source.called) this.call(name);
    for (const { name, schema, onlyInserts } of source.written) {
      for (const relation of this.catalog.relationsNamed(name, schema))
        this.write(relation, onlyInserts ? INSERT : ANY_CHANGE);
    }
  }

  touchAnything(mayWrite: boolean, why: Widening): void {
    this.readsAnything = why;
    if (mayWrite) this.writesAnything = why;
  }

  private runTrigger(row: FunctionRow): void {
    const [name] = row.names;
    if (row.language !== 'c') this.run(row);
    else if (!STAMPS.has(name))
      this.writesAnything = opaque(`the trigger ${name}() is written in C`);
  }

  private run(row: FunctionRow): void {
    const { oid, names, language, volatility } = row;
    if (!this.isFirst(`run ${oid}`)) return;
    const mayWrite = volatility === 'v';
    if (language === 'sql' || language === 'plpgsql') {
      this.runSource(this.catalog.sourceOf(row), mayWrite, `${names[0]}()`);
    } else if (language !== 'c' && language !== 'internal' && volatility !== 'i') {
      this.touchAnything(mayWrite, opaque(`${names[0]}() is written in ${language}`));
    }
    for (const reference of this.catalog.bodyOf(row)) this.use(reference, mayWrite);
  }

  private use({ kind, oid }: ReferenceRow, mayWrite: boolean): void {
    const row = kind === 'function' ? this.catalog.function(oid) : undefined;
    const relation = kind === 'relation' ? this.catalog.relation(oid) : undefined;
    if (kind === 'anything' || (row && RUNS_QUERY.test(row.names[0])))
      this.readsAnything = opaque('a view or a function runs SQL that it is given');
    if (row) this.run(row);
    if (relation) this.read(relation);
    if (relation && mayWrite) this.write(relation, ANY_CHANGE);
  }

  private isFirst(step: string): boolean {
    return this.visited.size < this.visited.add(step).size;
  }
}

export function opaque(cause: string): Widening {
  return { reason: 'opaque-function', cause };
}
