import type { InsertStmt, Node, RangeVar, SelectStmt, WithClause } from 'libpg-query';
import type { Cascade, Plan, ReadAccess, WriteAccess } from '../../../follow/sql/plan.js';
import {
  ANY_CHANGE,
  type Catalog,
  DELETE,
  INSERT,
  type Relation,
  TRUNCATE,
  UPDATE,
} from '../catalog/catalog.js';
import { isServerFact, SESSION_KEYWORDS } from '../catalog/built-ins.js';
import { Effects, opaque } from '../catalog/effects.js';
import { as, type Body, columnPath, findAll, partsOf } from './ast.js';
import { accessesOf } from './select/accesses.js';
import { Builder } from './select/builder.js';
import { shownColumns } from './select/shown.js';
import { namesIn } from './source-names.js';
import {
  assignmentsOf,
  columnsOfUpsert,
  deleteOf,
  insertOf,
  type Target,
  updateOf,
} from './writes.js';

/** The names of the CTEs that a part of a statement can see. They hide tables. */
type Ctes = readonly string[];

type Change = Body<'UpdateStmt'> & Body<'DeleteStmt'>;

/** What names mean on one connection, beyond the catalog. */
export interface Names {
  /** Absent while it is not known. A name then means its table in every schema. */
  readonly searchPath: readonly string[] | undefined;
  /** Its temporary tables. One that is not certain may be gone, so that its name means a real table. */
  readonly temporary: ReadonlyMap<string, { readonly isCertain: boolean }>;
}

export interface PostgresPlan extends Plan {
  readonly effects: Effects;
  /** One of its names means a relation in each of several schemas. */
  readonly needsSearchPath: boolean;
  /** The names without a schema, any of which a temporary table may have. */
  readonly tableNames: readonly string[];
}

/** Works out what a statement touches. Wherever it is in doubt, it takes the whole table. */
export function planOf(statement: Node, catalog: Catalog, names: Names): PostgresPlan {
  const planner = new Planner(statement, catalog, names);
  planner.visit(statement, []);
  const { reads, readsWithOffset, offsets, writes, effects, needsSearchPath } = planner;
  const tableNames = [...planner.tableNames];
  return { reads, readsWithOffset, offsets, writes, effects, needsSearchPath, tableNames };
}

class Planner {
  readonly reads: ReadAccess[] = [];
  readonly readsWithOffset: ReadAccess[] = [];
  readonly offsets: number[] = [];
  readonly writes: WriteAccess[] = [];
  readonly effects: Effects;
  needsSearchPath = false;
  readonly tableNames = new Set<string>();
  /** The names and the subqueries that a SELECT has planned, so that the walk leaves them alone. */
  private readonly planned = new Set<RangeVar | SelectStmt>();

  constructor(
    private readonly root: Node,
    private readonly catalog: Catalog,
    private readonly names: Names,
  ) {
    this.effects = new Effects(catalog);
  }

  visit(tree: unknown, outerCtes: Ctes): void {
    if (typeof tree !== 'object' || tree === null) return;
    const { withClause, ...rest } = tree as { withClause?: WithClause };
    const ctes = withClause ? this.visitCtes(withClause, outerCtes) : outerCtes;
    for (const [type, body] of Object.entries<unknown>(rest)) {
      if (typeof body !== 'object') continue;
      if (type === 'LockingClause') {
        this.effects.mustRun = 'lock';
      } else {
        const visible = [...ctes, ...namesOf((body as { withClause?: WithClause }).withClause)];
        this.plan({ [type]: body } as Node, visible, tree === this.root);
        this.visit(body, ctes);
      }
    }
  }

  /** Without RECURSIVE, a CTE sees only those before it. */
  private visitCtes(clause: WithClause, outer: Ctes): Ctes {
    const names = namesOf(clause);
    clause.ctes?.forEach((cte, index) => {
      this.visit(cte, [...outer, ...(clause.recursive ? names : names.slice(0, index))]);
    });
    return [...outer, ...names];
  }

  /** Only the outermost statement, the root, has its rows in the result. */
  private plan(node: Node, ctes: Ctes, isRoot: boolean): void {
    if ('SelectStmt' in node) this.select(node.SelectStmt, ctes, isRoot);
    else if ('RangeVar' in node) this.readWhole(node.RangeVar, ctes);
    else if ('InsertStmt' in node) this.insert(node.InsertStmt, isRoot);
    else if ('UpdateStmt' in node) this.change(node.UpdateStmt, UPDATE, ctes, isRoot);
    else if ('DeleteStmt' in node) this.change(node.DeleteStmt, DELETE, ctes, isRoot);
    else if ('MergeStmt' in node) this.writeWhole(node.MergeStmt.relation, ANY_CHANGE);
    else if ('RefreshMatViewStmt' in node)
      this.writeWhole(node.RefreshMatViewStmt.relation, INSERT);
    else if ('FuncCall' in node) this.call(node.FuncCall);
    else if ('CallStmt' in node) this.call(node.CallStmt.funccall);
    else if ('CopyStmt' in node) this.copy(node.CopyStmt);
    else if ('DoStmt' in node) this.block(node.DoStmt);
    else if ('TruncateStmt' in node) {
      for (const range of findAll('RangeVar', node)) this.writeWhole(range, TRUNCATE);
    } else this.callWithoutParentheses(node);
  }

  // Reads.

  private select(select: SelectStmt, ctes: Ctes, isRoot: boolean): void {
    if (this.planned.has(select)) return;
    const build = (hasOffset: boolean): Builder =>
      new Builder(select, ctes, {
        catalog: this.catalog,
        hasOffset,
        relationOf: (range, visible) => {
          const relation = isCte(range, visible) ? undefined : this.followedTable(range);
          // A row may move into a partition by a column that the statement does not name.
          return relation?.oid === relation?.table.root ? relation : undefined;
        },
      });
    const builder = build(false);
    for (const inner of builder.blocks.keys()) this.planned.add(inner);
    for (const { range, relation } of builder.sources) {
      this.planned.add(range);
      this.effects.addReadsBehind(relation);
    }
    const reads = accessesOf(builder, isRoot);
    this.reads.push(...reads);
    this.offsets.push(...builder.offsets);
    this.readsWithOffset.push(
      ...(builder.offsets.length > 0 ? accessesOf(build(true), isRoot) : reads),
    );
  }

  private readWhole(range: RangeVar, ctes: Ctes): void {
    if (this.planned.has(range) || isCte(range, ctes)) return;
    for (const relation of this.relationsOf(range, false)) this.effects.read(relation);
  }

  // Writes.

  private insert(insert: InsertStmt, isRoot: boolean): void {
    const { relation: range = {}, onConflictClause: conflict, returningClause } = insert;
    const columns = columnsOfUpsert(insert, this.candidatesFor(range));
    const kinds = conflict?.action === 'ONCONFLICT_UPDATE' ? INSERT | UPDATE : INSERT;
    const target = this.targetOf(range, { targetList: returningClause?.exprs }, [], isRoot);
    if (returningClause ?? conflict) this.readWhole(range, []);
    if (target === undefined) {
      this.writeWhole(range, kinds, columns);
      return;
    }
    this.writes.push(...insertOf(insert, target));
    this.effects.addWritesBehind(target.source.relation, kinds, columns);
  }

  private change(change: Change, kind: number, ctes: Ctes, isRoot: boolean): void {
    const { relation: range = {}, fromClause, usingClause, whereClause, returningClause } = change;
    const columns = [...assignmentsOf(change.targetList).keys()];
    const select = {
      fromClause: fromClause ?? usingClause,
      whereClause,
      targetList: returningClause?.exprs,
    };
    const target = this.targetOf(range, select, ctes, isRoot);
    if (target === undefined) {
      this.writeWhole(range, kind, columns);
      return;
    }
    const { relation } = target.source;
    const cascades: Cascade[] = [];
    if (returningClause) this.effects.read(relation);
    this.effects.addWritesBehind(relation, kind, columns, cascades);
    this.writes.push(
      kind === UPDATE ? updateOf(change.targetList, target) : { ...deleteOf(target), cascades },
    );
  }

  /** A write finds and returns its rows as a SELECT from its table would. */
  private targetOf(
    range: RangeVar,
    select: SelectStmt,
    ctes: Ctes,
    isRoot: boolean,
  ): Target | undefined {
    const fromClause = [{ RangeVar: range }, ...(select.fromClause ?? [])];
    const builder = new Builder({ ...select, fromClause }, ctes, {
      catalog: this.catalog,
      hasOffset: true,
      relationOf: (one, visible) =>
        one !== range && isCte(one, visible) ? undefined : this.followedTable(one),
    });
    const source = builder.sources.find((one) => one.range === range);
    return (
      source && {
        source,
        returned: isRoot ? shownColumns(builder) : () => undefined,
        isCounted: isRoot,
      }
    );
  }

  private writeWhole(range: RangeVar = {}, kinds: number, columns?: readonly string[]): void {
    for (const relation of this.relationsOf(range, true)) {
      this.effects.write(relation, kinds, columns);
      if (kinds !== INSERT) this.effects.read(relation);
    }
  }

  // The rest.

  private copy({ relation, is_from: isWrite }: Body<'CopyStmt'>): void {
    if (relation && isWrite) this.writeWhole(relation, INSERT);
    else if (relation) this.readWhole(relation, []);
  }

  private block({ args }: Body<'DoStmt'>): void {
    // Its words do not tell us whether it names a table that is newer than our catalog.
    this.effects.hasUnknownName = true;
    for (const { defname, arg } of findAll('DefElem', args)) {
      const text = as('String', arg)?.sval ?? '';
      if (defname === 'as') this.effects.runSource(namesIn(text), true, 'a DO block');
      else if (text !== 'plpgsql')
        this.effects.runOpaque(true, opaque(`a DO block is written in ${text}`));
    }
  }

  private call({ funcname, args = [] }: Body<'FuncCall'> = {}): void {
    const [name, schema] = partsOf(funcname).reverse();
    if (name === 'current_setting' && isServerFact(as('A_Const', args[0])?.sval?.sval)) return;
    if (name === 'set_config') this.effects.changesSession = true;
    if (this.effects.call({ name, schema, count: args.length }) || schema === 'pg_catalog') return;
    this.effects.hasUnknownName = true;
    this.effects.touchAnything(true, {
      reason: 'unknown-name',
      cause: `the catalog has no function "${name}"`,
    });
  }

  /** An operator, a cast, and a field that is no column each call a function. */
  private callWithoutParentheses(node: Node): void {
    const operator = as('A_Expr', node)?.name ?? as('SubLink', node)?.operName;
    for (const name of partsOf(operator ?? as('A_Indirection', node)?.indirection))
      this.effects.call({ name });
    const keyword = as('SQLValueFunction', node)?.op?.replace('SVFOP_', '').toLowerCase();
    const same = SESSION_KEYWORDS.get(keyword ?? '');
    if (same) this.effects.call({ name: same });
    const type = as('TypeCast', node)?.typeName?.names;
    for (const name of columnPath(node)?.slice(1) ?? partsOf(type)) this.effects.mention(name);
  }

  private followedTable(range: RangeVar): Relation | undefined {
    const found = this.candidatesFor(range);
    return found.length === 1 && found[0].table.root !== undefined ? found[0] : undefined;
  }

  private relationsOf(range: RangeVar, isWritten: boolean): readonly Relation[] {
    const { schemaname, relname = '' } = range;
    const found = this.candidatesFor(range);
    if (relname === 'pg_settings') this.effects.call({ name: 'pg_show_all_settings' });
    const isSystem = /^(pg_(?!temp)|information_schema$)/.test(schemaname ?? relname);
    if (found.length > 0 || (isSystem && !isWritten) || this.isTemporary(range)) return found;
    this.effects.hasUnknownName = true;
    this.effects.touchAnything(isWritten, {
      reason: 'unknown-name',
      cause: `the catalog has no table "${relname}"`,
    });
    return found;
  }

  /** Where several schemas have the name and the search path is not known, it means all of them. */
  private candidatesFor(range: RangeVar): readonly Relation[] {
    const { schemaname, relname = '' } = range;
    if (schemaname === undefined) this.tableNames.add(relname);
    if (this.isTemporary(range)) this.effects.mustRun ??= 'temporary-table';
    if (schemaname === undefined && this.names.temporary.get(relname)?.isCertain) return [];
    const all = this.catalog.relationsNamed(relname, schemaname);
    if (all.length < 2) return all;
    this.needsSearchPath = true;
    this.effects.ambiguousNames.add(relname);
    const onPath = this.names.searchPath?.flatMap((name) =>
      all.filter(({ schema }) => schema === name),
    );
    return onPath?.length ? [onPath[0]] : all;
  }

  private isTemporary({ schemaname, relname = '' }: RangeVar): boolean {
    return schemaname ? schemaname === 'pg_temp' : this.names.temporary.has(relname);
  }
}

function namesOf(clause: WithClause | undefined): string[] {
  return (clause?.ctes ?? []).map((cte) => as('CommonTableExpr', cte)?.ctename ?? '');
}

function isCte({ schemaname, relname = '' }: RangeVar, ctes: Ctes): boolean {
  return schemaname === undefined && ctes.includes(relname);
}
