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
  readsAnything = false;
  /** Why it may write to any table, if it may. */
  writesAnything: string | undefined;
  /** It has a name that the catalog lacks. */
  hasUnknownName = false;
  changesSession = false;
  /** No hit can stand in for it: it takes locks, or reads a sequence, which moves without a commit. */
  mustRun = false;
  private readonly visited = new Set<string>();

  constructor(private readonly catalog: Catalog) {
    // No text shows where these run. They seldom touch a table, so this costs nothing as a rule.
    for (const row of catalog.implicitCasts) this.run(row);
  }

  read(relation: Relation): void {
    if (!this.isFirst(`read ${relation.oid}`)) return;
    if (!relation.isView) this.reads.add(relation.table);
    this.mustRun ||= relation.isSequence;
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
    if (/^pg_(try_)?advisory/.test(name)) this.mustRun = true;
    if (RUNS_QUERY.test(name)) this.readsAnything = true;
    if (RUNS_WRITE.test(name)) this.writesAnything = `${name}() writes where we cannot follow`;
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
    this.mustRun ||= source.locks;
    if (source.isDynamic)
      this.touchAnything(mayWrite, `${subject} builds SQL or changes the schema`);
    if (this.catalog === Catalog.EMPTY) this.touchAnything(mayWrite, 'the catalog is not known');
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

  touchAnything(mayWrite: boolean, reason: string): void {
    this.readsAnything = true;
    if (mayWrite) this.writesAnything = reason;
  }

  private runTrigger(row: FunctionRow): void {
    const [name] = row.names;
    if (row.language !== 'c') this.run(row);
    else if (!STAMPS.has(name)) this.writesAnything = `the trigger ${name}() is written in C`;
  }

  private run(row: FunctionRow): void {
    const { oid, names, language, volatility } = row;
    if (!this.isFirst(`run ${oid}`)) return;
    const mayWrite = volatility === 'v';
    if (language === 'sql' || language === 'plpgsql') {
      this.runSource(this.catalog.sourceOf(row), mayWrite, `${names[0]}()`);
    } else if (language !== 'c' && language !== 'internal' && volatility !== 'i') {
      this.touchAnything(mayWrite, `${names[0]}() is written in ${language}`);
    }
    for (const reference of this.catalog.bodyOf(row)) this.use(reference, mayWrite);
  }

  private use({ kind, oid }: ReferenceRow, mayWrite: boolean): void {
    const row = kind === 'function' ? this.catalog.function(oid) : undefined;
    const relation = kind === 'relation' ? this.catalog.relation(oid) : undefined;
    if (kind === 'anything' || (row && RUNS_QUERY.test(row.names[0]))) this.readsAnything = true;
    if (row) this.run(row);
    if (relation) this.read(relation);
    if (relation && mayWrite) this.write(relation, ANY_CHANGE);
  }

  private isFirst(step: string): boolean {
    return this.visited.size < this.visited.add(step).size;
  }
}
