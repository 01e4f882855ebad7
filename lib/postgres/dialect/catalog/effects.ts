import type { Cascade } from '../../../follow/sql/plan.js';
import type { Widening } from '../../../follow/widening.js';
import type { SourceNames } from '../sql/source-names.js';
import { effectOf, STAMPS } from './built-ins.js';
import {
  ANY_CHANGE,
  type Call,
  Catalog,
  DELETE,
  INSERT,
  type Relation,
  type Table,
  TRUNCATE,
  UPDATE,
} from './catalog.js';
import type { FunctionRow, ReferenceRow } from './queries.js';
import { remedyFor, type StatedFunction, type StatedName } from './stated-functions.js';

/** How a part of the schema was reached. */
interface Context {
  /** A write set it off, as with a trigger or a default, so the statement's result does not show it. */
  readonly isBehindWrite?: boolean;
  /** The policy that uses it, as in "the policy of public.orders". */
  readonly policy?: string;
  /** A function that called it sets the search path. */
  readonly hasOwnPath?: boolean;
  /** The user has stated what a function that called it touches. */
  readonly isStated?: boolean;
}

const KINDS = { insert: INSERT, truncate: TRUNCATE, any: ANY_CHANGE };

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
  /** The names that several schemas have, and that it leaves to the search path: `orders`, `total()`. */
  readonly ambiguousNames = new Set<string>();
  /** It has a name that the catalog lacks. */
  hasUnknownName = false;
  changesSession = false;
  /**
   * Why no hit can stand in for it: it takes locks, uses a sequence, which moves without a commit,
   * reads what another server holds, or has another effect, as `pg_notify` has.
   */
  mustRun: 'lock' | 'sequence' | 'remote' | 'effect' | 'temporary-table' | undefined;
  private readonly visited = new Set<string>();
  private context: Context = {};

  constructor(private readonly catalog: Catalog) {
    // No text shows where these run. They seldom touch a table, so this costs nothing as a rule.
    for (const row of catalog.implicitCasts) this.run(row);
  }

  read(relation: Relation): void {
    if (!this.isFirst(`read ${relation.oid}`)) return;
    if (!relation.isView) this.reads.add(relation.table);
    if (relation.isSequence) this.needsRun('sequence');
    this.addReadsBehind(relation);
  }

  /** What a read of the relation reads besides. A materialized view reads nothing. */
  addReadsBehind(relation: Relation): void {
    const { table, isView } = relation;
    if (table.isForeign) this.needsRun('remote');
    this.applyPolicies(relation, ['policy']);
    for (const reference of table.references) {
      const { from } = reference;
      if (from === 'cast' || (from === 'view' && isView)) this.use(reference, false);
    }
  }

  /** `columns` are those that an update sets, if they are known. */
  write(relation: Relation, kinds: number, columns?: readonly string[]): void {
    if (!this.isFirst(`write ${relation.oid} ${kinds} ${String(columns)}`)) return;
    if (!relation.isView) this.writes.add(relation.table);
    this.addWritesBehind(relation, kinds, columns);
  }

  /** What a write to the relation sets off. `cascades` takes the deletes that can be followed by value. */
  addWritesBehind(
    relation: Relation,
    kinds: number,
    columns?: readonly string[],
    cascades?: Cascade[],
  ): void {
    const { table, isView } = relation;
    if (table.isForeign) this.writeRemotely(`it writes to the foreign table ${nameOf(relation)}`);
    this.applyPolicies(relation, ['policy', 'write policy']);
    for (const reference of table.references) {
      if (reference.from === 'view') this.use(reference, isView);
      if (reference.from === 'cast') this.use(reference, false);
    }
    this.within({ isBehindWrite: true, isStated: false }, () => {
      // An update that moves a row to another partition deletes and inserts it.
      const fired = kinds & UPDATE && table.oids.length > 1 ? kinds | ANY_CHANGE : kinds;
      for (const trigger of table.triggers) {
        const row = this.catalog.function(trigger.function);
        if (row && trigger.type & fired) this.run(row, true);
      }
      for (const reference of table.references) {
        if (reference.from === 'rule') this.use(reference, true);
        if (reference.from === 'default' && kinds & (INSERT | UPDATE)) this.use(reference, false);
      }
      this.cascade(table, kinds, columns, cascades);
    });
  }

  /** Calls every function that the call may mean. Tells whether there is any. */
  call(call: Call): boolean {
    const { name, schema } = call;
    // The catalog leaves temporary functions out.
    if (schema === 'pg_temp') return false;
    if (schema === undefined) this.leaveToSearchPath(`${name}()`);
    const rows = this.catalog.functionsFor(call);
    for (const row of rows) this.run(row);
    const isBuiltIn = this.catalog.isBuiltIn(name);
    if (isBuiltIn || rows.length === 0) this.runBuiltIn(name);
    return isBuiltIn || rows.length > 0;
  }

  /** A name that looks like a column or a type may call a function too. */
  mention(name: string): void {
    for (const row of this.catalog.functionsMentionedBy(name)) this.run(row);
  }

  /** A source is taken to touch the tables that it names, in any schema. */
  runSource(source: SourceNames, mayWrite: boolean, subject: string, remedy?: string): void {
    const { catalog } = this;
    this.changesSession ||= source.changesSession;
    if (source.locks) this.mustRun = 'lock';
    const isReal = (name: string): boolean => catalog.relationsNamed(name).length > 0;
    if (source.isDynamic || source.alteredTemporary.some(isReal))
      this.runOpaque(mayWrite, opaque(`${subject} builds SQL or changes the schema`, remedy));
    if (catalog === Catalog.EMPTY)
      this.touchAnything(mayWrite, {
        reason: 'unknown-catalog',
        cause: 'the catalog is not known',
      });
    for (const word of source.words) {
      for (const relation of catalog.relationsNamed(word)) this.read(relation);
      if (source.unqualified.has(word)) this.leaveToSearchPath(word);
      this.mention(word);
    }
    for (const call of source.called) {
      if (!this.call(call) && call.schema === 'pg_temp')
        this.runOpaque(mayWrite, opaque(`${subject} calls a temporary function`, remedy));
    }
    for (const { name, schema, how } of source.written) {
      for (const relation of catalog.relationsNamed(name, schema)) this.write(relation, KINDS[how]);
    }
  }

  touchAnything(mayWrite: boolean, why: Widening): void {
    this.readsAnything = why;
    // A remote write reaches further than any other, so its reason stays.
    if (mayWrite && this.writesAnything?.reason !== 'remote') this.writesAnything = why;
  }

  private cascade(
    table: Table,
    kinds: number,
    columns?: readonly string[],
    cascades?: Cascade[],
  ): void {
    for (const key of table.referencedBy) {
      const { child, childColumns, parentColumns, onDelete, onUpdate } = key;
      const relation = this.catalog.relation(child);
      if (relation === undefined) continue;
      const column = kinds === DELETE ? this.catalog.cascadingColumnOf(key) : undefined;
      if (cascades && column) {
        cascades.push({ table: relation.table, column, parentColumn: parentColumns[0] });
        this.addWritesBehind(relation, column.deletes ? DELETE : UPDATE, childColumns);
        continue;
      }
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

  private applyPolicies(relation: Relation, kinds: readonly ReferenceRow['from'][]): void {
    const { hasRowSecurity, references } = relation.table;
    if (!hasRowSecurity) return;
    this.hasRowSecurity ||= !this.context.isBehindWrite;
    this.within({ policy: `the policy of ${nameOf(relation)}`, isStated: false }, () => {
      for (const reference of references) {
        if (kinds.includes(reference.from)) this.use(reference, false);
      }
    });
  }

  private use(reference: ReferenceRow, mayWrite: boolean): void {
    const { kind, oid, name } = reference;
    const row = kind === 'function' ? this.catalog.function(oid) : undefined;
    const relation = kind === 'relation' ? this.catalog.relation(oid) : undefined;
    if (name !== null) this.runBuiltIn(name);
    if (row) this.run(row);
    if (relation) this.read(relation);
    if (relation && mayWrite) this.write(relation, ANY_CHANGE);
  }

  // Functions.

  private run(row: FunctionRow, isTrigger = false): void {
    if (!this.isFirst(`run ${row.oid} ${String(isTrigger)}`)) return;
    const hasOwnPath = row.setsSearchPath || this.context.hasOwnPath;
    this.within({ hasOwnPath }, () => {
      this.runAsStated(row.names[0], row.schema, () => this.runBody(row, isTrigger));
    });
  }

  private runBody(row: FunctionRow, isTrigger: boolean): void {
    const { names, schema, language, volatility } = row;
    const [subject, remedy] = [`${schema}.${names[0]}()`, remedyFor(`${schema}.${names[0]}`)];
    const mayWrite = volatility === 'v';
    const isCompiled = language === 'c' || language === 'internal';
    // These include the functions of an aggregate.
    for (const reference of this.catalog.bodyOf(row)) this.use(reference, row.bodyWrites);
    for (const type of row.results) this.mention(type);
    // We take an extension's word that a function is IMMUTABLE. An application's may read a table anyway.
    if (volatility === 'i' && (row.isOfExtension || isCompiled)) return;
    if (language === 'sql' || language === 'plpgsql') {
      this.runSource(this.catalog.sourceOf(row), mayWrite, subject, remedy);
      return;
    }
    if (this.context.policy) this.dependOnSession(subject);
    if (isCompiled) this.applyEffectOf(names[0]);
    if (language === 'c' && isTrigger && !STAMPS.has(names[0]))
      this.runOpaque(true, opaque(`the trigger ${subject} is written in C`, remedy));
    if (!isCompiled && volatility !== 'i')
      this.runOpaque(mayWrite, opaque(`${subject} is written in ${language}`, remedy));
  }

  private runBuiltIn(name: string): void {
    if (effectOf(name)) this.runAsStated(name, 'pg_catalog', () => this.applyEffectOf(name));
  }

  private applyEffectOf(name: string): void {
    const effect = effectOf(name);
    if (effect === undefined) return;
    if (effect === 'session') {
      this.dependOnSession(`${name}()`);
    } else if (effect === 'runs query') {
      this.runOpaque(false, opaque(`${name}() reads what it is told to`, remedyFor(name)));
    } else if (effect === 'writes') {
      this.runOpaque(true, opaque(`${name}() writes to a large object`, remedyFor(name)));
    } else if (effect === 'writes remotely') {
      this.needsRun('remote');
      if (!this.context.isStated)
        this.writeRemotely(`${name}() sends SQL over another connection`, remedyFor(name));
    } else {
      this.needsRun(effect);
    }
  }

  /** What the user has stated takes the place of all that we cannot follow in `runBody`. */
  private runAsStated(name: string, schema: string, runBody: () => void): void {
    const stated = this.catalog.statedFor(name, schema);
    for (const one of stated) {
      for (const table of one.reads) this.touchStated(one, table, false);
      for (const table of one.writes) this.touchStated(one, table, true);
    }
    this.within(stated.length > 0 ? { isStated: true } : {}, runBody);
  }

  private touchStated(stated: StatedFunction, table: StatedName, isWritten: boolean): void {
    const relations = this.catalog.relationsNamed(table.name, table.schema);
    if (table.schema === undefined) this.leaveToSearchPath(table.name);
    for (const relation of relations) {
      this.read(relation);
      if (isWritten) this.write(relation, ANY_CHANGE);
    }
    if (relations.length > 0) return;
    this.hasUnknownName = true;
    this.touchAnything(isWritten, {
      reason: 'unknown-name',
      cause: `the catalog has no table "${table.text}", which "functions" lists for ${stated.text}()`,
      remedy: 'Correct the name in postgres({ functions }). Its case must be as in the database.',
    });
  }

  /** Code that we cannot follow may use any table, also one that needs more than an invalidation. */
  runOpaque(mayWrite: boolean, why: Widening): void {
    const { catalog, context } = this;
    if (context.policy) this.dependOnSession(context.policy);
    if (context.isStated) return;
    const missing = catalog.missingFunctions.map((name) => `"${name}"`).join(' or ');
    const hint = missing && ` (the catalog has no function ${missing}, which "functions" lists)`;
    this.touchAnything(mayWrite, { ...why, cause: why.cause + hint });
    for (const name of catalog.ambiguousNames) this.leaveToSearchPath(name);
    if (catalog.hasRowSecurity) {
      this.hasRowSecurity ||= !context.isBehindWrite;
      this.dependOnSession(`a policy that may apply since ${why.cause}`);
    }
    if (catalog.hasForeignTables) {
      this.needsRun('remote');
      if (mayWrite) this.writeRemotely(`${why.cause}, and may reach a foreign table`, why.remedy);
    }
  }

  private writeRemotely(cause: string, remedy?: string): void {
    this.needsRun('remote');
    this.writesAnything = { reason: 'remote', cause, remedy };
  }

  // What the result depends on. Nothing behind a write counts, except a lock.

  private needsRun(why: NonNullable<Effects['mustRun']>): void {
    if (why === 'lock') this.mustRun = why;
    else if (!this.context.isBehindWrite) this.mustRun ??= why;
  }

  private dependOnSession(cause: string): void {
    if (!this.context.isBehindWrite) this.readsSession ??= this.context.policy ?? cause;
  }

  private leaveToSearchPath(name: string): void {
    const { isBehindWrite, hasOwnPath } = this.context;
    if (!isBehindWrite && !hasOwnPath && this.catalog.ambiguousNames.has(name))
      this.ambiguousNames.add(name);
  }

  private within(change: Context, act: () => void): void {
    const outer = this.context;
    this.context = { ...outer, ...change };
    act();
    this.context = outer;
  }

  /** The same step may find more in another context. */
  private isFirst(step: string): boolean {
    const { isBehindWrite, policy, hasOwnPath, isStated } = this.context;
    const flags = [isBehindWrite, policy, hasOwnPath, isStated].map((flag) => (flag ? 1 : 0));
    return this.visited.size < this.visited.add(`${step} ${flags.join('')}`).size;
  }
}

export function opaque(cause: string, remedy?: string): Widening {
  return { reason: 'opaque-function', cause, remedy };
}

function nameOf({ schema, name }: Relation): string {
  return `${schema}.${name}`;
}
