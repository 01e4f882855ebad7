import type { JoinExpr, Node, RangeVar, SelectStmt } from 'libpg-query';
import type { Catalog, Relation } from '../../catalog/catalog.js';
import { as, type Body, columnPath, conjunctsOf, equalityOf, partsOf } from '../ast.js';
import { aggregatesIn, ignoresRepeats, isAggregate, outputNameOf } from './expressions.js';
import { groupedSourcesOf, isSameInGroup } from './grouping.js';
import type {
  Block,
  Expression,
  Group,
  Item,
  Output,
  Purpose,
  Reference,
  Scope,
  Source,
  Use,
} from './model.js';
import { isOfOuterBlock, referencesOf } from './names.js';

export interface BuilderContext {
  readonly catalog: Catalog;
  /** The relation that a name certainly means, if we follow its rows. `ctes` hide tables. */
  relationOf(range: RangeVar, ctes: readonly string[]): Relation | undefined;
  /** Whether an OFFSET that is a parameter counts as above zero. */
  readonly hasOffset: boolean;
}

/** Where a SELECT stands. */
interface Place {
  readonly group: Group;
  readonly scope: Scope | undefined;
  readonly outer?: Block;
  /** The conditions of the outer blocks, which may limit its rows. */
  readonly conditions?: readonly Expression[];
  readonly isCondition?: boolean;
}

/** A FROM clause while it is read from left to right. */
interface From {
  readonly block: Block;
  readonly outer: Scope | undefined;
  /** The conditions of its joins. They are used once all items are known. */
  readonly joins: Expression[];
}

/** Makes the model of one SELECT. A subquery's column counts as used only if something uses it. */
export class Builder {
  readonly root: Block;
  readonly blocks = new Map<SelectStmt, Block>();
  readonly groups: Group[] = [];
  readonly sources: Source[] = [];
  readonly uses: Use[] = [];
  /** The parameters that are an OFFSET. */
  readonly offsets: number[] = [];
  private readonly ctes = new Map<Block, readonly string[]>();
  private readonly usedOutputs = new Map<Output, Purpose[]>();

  constructor(
    select: SelectStmt,
    private readonly outerCtes: readonly string[],
    private readonly context: BuilderContext,
  ) {
    const group = this.newGroup(undefined, undefined);
    this.root = this.blockOf(select, { group, scope: undefined });
    this.useOutputs(this.root, { by: group, decides: false });
  }

  private newGroup(parent: Group | undefined, joinedIn: Block | undefined): Group {
    const group = { parent, joinedIn, items: [] };
    this.groups.push(group);
    return group;
  }

  private blockOf(select: SelectStmt, place: Place): Block {
    const { group } = place;
    const { distinctClause: distinct, groupClause, havingClause, whereClause } = select;
    const aggregates = aggregatesIn(
      [
        select.targetList,
        havingClause,
        select.sortClause,
        select.windowClause,
        groupClause,
        distinct,
      ],
      this.context.catalog,
    );
    const isDistinctOn = distinct?.some((item) => Object.keys(item).length > 0) ?? false;
    const hasGroupingSets = groupClause?.some((item) => 'GroupingSet' in item) ?? false;
    const isGrouped = aggregates.plain.length > 0 || Boolean(groupClause ?? havingClause);
    const hasLimit = Boolean(select.limitCount);
    const isReshaped = isDistinctOn || hasGroupingSets || aggregates.hasWindowOrSet;
    const hidesRows = this.hasOffset(select.limitOffset) || isReshaped;
    const block: Block = {
      ...{ group, outer: place.outer, items: [], outputs: [], hasMoreOutputs: false },
      ...{ hasLimit, hidesRows, dropsRows: Boolean(whereClause ?? havingClause) || hasLimit },
      grouping: isGrouped ? (groupClause ? 'groups' : 'one row') : undefined,
      ignoresRepeats:
        !isReshaped &&
        (isGrouped
          ? aggregates.plain.every(ignoresRepeats)
          : Boolean(distinct) || (place.isCondition === true && !hasLimit && !hidesRows)),
    };
    this.blocks.set(select, block);
    const decides = { by: group, decides: true };
    const scope: Scope = { items: block.items, outer: place.scope, block, group };
    const alone = { ...scope, items: [] };
    this.addCtes(select, alone);
    if (select.larg ?? select.valuesLists) {
      block.hasMoreOutputs = true;
      this.useTree(
        [{ SelectStmt: select.larg }, { SelectStmt: select.rarg }, select.valuesLists],
        alone,
        decides,
      );
    }

    const where = whereClause ? [{ node: whereClause, scope }] : [];
    const inherited = hasLimit || hidesRows ? [] : (place.conditions ?? []);
    const from: From = { block, outer: place.scope, joins: [] };
    for (const item of select.fromClause ?? [])
      this.addItem(item, from, group, [...inherited, ...where]);
    block.dropsRows ||= block.items.filter((item) => item.group === group).length > 1;
    block.groupedSources = groupedSourcesOf(groupClause ?? [], scope);
    for (const target of select.targetList ?? []) this.addOutputs(target, scope);

    for (const { node, scope: own } of from.joins)
      this.useTree(node, own, { by: own.group, decides: true });
    const { limitCount, limitOffset, windowClause } = select;
    this.useTree(
      [whereClause, havingClause, limitCount, limitOffset, windowClause],
      scope,
      decides,
    );
    for (const node of [...(groupClause ?? []), ...(distinct ?? [])])
      this.useKey(node, scope, decides);
    const isRoot = place.scope === undefined && place.outer === undefined && !group.parent;
    // Without a LIMIT or the like, an order only arranges the rows that are there anyway.
    const order = { by: group, decides: hasLimit || hidesRows || !isRoot };
    for (const sort of select.sortClause ?? []) this.useKey(as('SortBy', sort)?.node, scope, order);
    if (distinct ?? isReshaped)
      this.useOutputs(block, { by: group, decides: hidesRows || !isRoot });
    return block;
  }

  private hasOffset(offset: Node | undefined): boolean {
    const parameter = as('ParamRef', offset)?.number;
    if (parameter !== undefined) this.offsets.push(parameter - 1);
    const literal = as('A_Const', offset)?.ival;
    return parameter ? this.context.hasOffset : literal ? Boolean(literal.ival) : Boolean(offset);
  }

  /** We do not follow which rows of a CTE reach the result, so all of it decides. */
  private addCtes({ withClause }: SelectStmt, scope: Scope): void {
    const outer = this.ctesIn(scope.outer);
    const ctes = (withClause?.ctes ?? []).flatMap((cte) => as('CommonTableExpr', cte) ?? []);
    const names = ctes.map(({ ctename = '' }) => ctename);
    ctes.forEach(({ ctequery }, index) => {
      // Without RECURSIVE, a CTE sees only those before it. One that writes is the planner's.
      this.ctes.set(scope.block, [
        ...outer,
        ...(withClause?.recursive ? names : names.slice(0, index)),
      ]);
      if (as('SelectStmt', ctequery))
        this.useTree(ctequery, scope, { by: scope.group, decides: true });
    });
    this.ctes.set(scope.block, [...outer, ...names]);
  }

  private ctesIn(scope: Scope | undefined): readonly string[] {
    return (scope && this.ctes.get(scope.block)) ?? this.outerCtes;
  }

  // FROM.

  private addItem(node: Node, from: From, group: Group, conditions: readonly Expression[]): void {
    const { block, outer } = from;
    const before: Scope = { items: [...block.items], outer, block, group };
    const add = (item: Omit<Item, 'group' | 'block'>): void => {
      const added = { ...item, group, block };
      block.items.push(added);
      group.items.push(added);
    };
    const [range, join, derived] = [
      as('RangeVar', node),
      as('JoinExpr', node),
      as('RangeSubselect', node),
    ];
    const select = as('SelectStmt', derived?.subquery);
    const { alias } = Object.values(node)[0] as Pick<RangeVar, 'alias'>;
    const relation =
      range && !alias?.colnames && this.context.relationOf(range, this.ctesIn(before));
    if (range && relation) {
      const source = { range, relation, group, block, conditions };
      this.sources.push(source);
      add({
        name: alias?.aliasname ?? range.relname,
        columns: [...relation.columns.keys()],
        source,
      });
    } else if (join && !alias) {
      this.addJoin(join, from, group, conditions);
    } else if (select && !alias?.colnames) {
      const scope = derived?.lateral ? before : { ...before, items: [] };
      const subquery = this.blockOf(select, { group, scope, outer: block, conditions });
      const names = subquery.outputs.map(({ name }) => name);
      const isKnown = !subquery.hasMoreOutputs && names.every((name) => name !== undefined);
      add({ name: alias?.aliasname ?? '', columns: isKnown ? names : undefined, subquery });
    } else {
      add({ name: alias?.aliasname ?? range?.relname, columns: undefined });
      // The names inside it may mean its own tables, which hide those before it.
      const own = { name: undefined, columns: undefined, group, block };
      const inside = { ...before, items: [own], outer: before };
      this.useTree(node, inside, { by: group, decides: true });
    }
  }

  private addJoin(
    join: JoinExpr,
    from: From,
    group: Group,
    conditions: readonly Expression[],
  ): void {
    const { block, outer } = from;
    const { jointype, quals } = join;
    const [kept, other] = (
      jointype === 'JOIN_RIGHT' ? [join.rarg, join.larg] : [join.larg, join.rarg]
    ) as Node[];
    const isInner =
      jointype === 'JOIN_INNER' ||
      (jointype !== 'JOIN_FULL' && needsMatch(other, conditions, block));
    const isPlain = jointype !== 'JOIN_FULL' && !join.usingClause && !join.isNatural;
    const side = isInner || !isPlain ? group : this.newGroup(group, block);
    const items: Item[] = [];
    const on =
      quals && isPlain ? [{ node: quals, scope: { items, outer, block, group: side } }] : [];
    const first = block.items.length;
    block.mergesColumns ||= Boolean(join.usingClause ?? join.isNatural);
    // The side that an outer join keeps is not filtered by its ON.
    const sides = [
      (): void => this.addItem(kept, from, group, isInner ? [...conditions, ...on] : conditions),
      (): void => this.addItem(other, from, side, [...conditions, ...on]),
    ];
    for (const addSide of jointype === 'JOIN_RIGHT' ? sides.reverse() : sides) addSide();
    items.push(...block.items.slice(first));
    from.joins.push(...on);
    const isAlways = !isInner && as('A_Const', quals)?.boolval?.boolval === true;
    for (const item of items) {
      const isFiltered = item.group === side && !isAlways;
      // The ON drops rows that have used up a place under the subquery's LIMIT.
      if (isFiltered) for (const inner of limitedIn(item.subquery)) inner.hidesRows = true;
      if (!isPlain) this.useReference({ item, column: undefined }, { by: group, decides: true });
    }
    if (isPlain) return;
    block.hidesRows = block.hasMoreOutputs = true;
    this.useTree(quals, { items, outer, block, group }, { by: group, decides: true });
  }

  private addOutputs(target: Node, scope: Scope): void {
    const { block } = scope;
    const { name, val: node } = as('ResTarget', target) ?? {};
    const path = columnPath(node);
    const add = (output: Output): void => {
      // Neither its place nor its name is certain then, so whoever uses the block may use it.
      if (block.hasMoreOutputs) this.useValue(output.value, { by: block.group, decides: true });
      else block.outputs.push(output);
    };
    if (node === undefined) return;
    if (path?.at(-1) !== '*') {
      const isSpread = partsOf(as('A_Indirection', node)?.indirection).at(-1) === '*';
      block.hasMoreOutputs ||= isSpread;
      add({ name: name ?? outputNameOf(node), value: { node, scope } });
      return;
    }
    const { references, isCertain } = referencesOf(path, scope);
    for (const { item } of references) {
      const columns = isCertain || path.length === 1 ? item.columns : undefined;
      block.hasMoreOutputs ||= columns === undefined || new Set(columns).size < columns.length;
      for (const column of columns ?? [undefined]) add({ name: column, value: { item, column } });
    }
  }

  // Uses.

  /** In ORDER BY, GROUP BY and DISTINCT ON, a number or a bare name may mean an output. */
  private useKey(node: Node | undefined, scope: Scope, purpose: Purpose): void {
    const { outputs } = scope.block;
    const path = columnPath(node);
    const place = as('A_Const', node)?.ival?.ival;
    // A parameter may stand for a number that was in the text.
    const isAny = as('ParamRef', node) ?? as('GroupingSet', node) ?? as('RowExpr', node);
    const name = path?.length === 1 ? path[0] : undefined;
    const named = outputs.filter(
      (one, index) => index + 1 === place || (name && one.name === name),
    );
    const maybe = outputs.filter((one) => isAny ?? (name && one.name === undefined));
    for (const output of [...named, ...maybe]) this.useOutput(output, purpose);
    const isColumn =
      name !== undefined && scope.items.some(({ columns }) => columns?.includes(name) ?? true);
    if (named.length === 0 || isColumn) this.useTree(node, scope, purpose);
  }

  private useOutputs({ outputs }: Block, purpose: Purpose): void {
    for (const output of outputs) this.useOutput(output, purpose);
  }

  private useOutput(output: Output, purpose: Purpose): void {
    const earlier = this.usedOutputs.get(output) ?? [];
    if (earlier.some(({ by, decides }) => by === purpose.by && decides === purpose.decides)) return;
    this.usedOutputs.set(output, [...earlier, purpose]);
    this.useValue(output.value, purpose);
  }

  private useValue(value: Expression | Reference, purpose: Purpose): void {
    if ('item' in value) this.useReference(value, purpose);
    else this.useTree(value.node, value.scope, purpose);
  }

  private useReference({ item, column }: Reference, purpose: Purpose): void {
    this.uses.push({ ...purpose, of: item.group, source: item.source, column: column ?? '*' });
    for (const output of item.subquery?.outputs ?? [])
      if (column === undefined || (output.name ?? column) === column)
        this.useOutput(output, purpose);
  }

  private useTree(tree: unknown, scope: Scope, purpose: Purpose): void {
    if (typeof tree !== 'object' || tree === null) return;
    const node = tree as Node;
    const path = columnPath(node);
    if (path) {
      for (const one of referencesOf(path, scope).references) this.useReference(one, purpose);
    } else if ('SubLink' in node) {
      this.useSubLink(node.SubLink, scope, purpose);
    } else if ('SelectStmt' in node) {
      this.useSubquery(node.SelectStmt, scope, purpose, 'rows');
    } else {
      // A group that HAVING or a LIMIT has dropped may come back when one of its rows goes.
      const isOne = isAggregate(node, this.context.catalog);
      if (isOne && purpose.decides && !isSameInGroup(node, scope)) scope.block.hidesRows = true;
      if (isOne && isOfOuterBlock(node, scope)) this.addOuterAggregate(node, scope);
      for (const child of Object.values(tree)) this.useTree(child, scope, purpose);
    }
  }

  /** We do not work out which of the blocks it groups, so each may be the one, or not. */
  private addOuterAggregate(node: Node, innermost: Scope): void {
    for (let scope: Scope | undefined = innermost; scope; scope = scope.outer) {
      Object.assign(scope.block, { hidesRows: true, ignoresRepeats: false });
      const decides = { by: scope.group, decides: true };
      for (const child of Object.values(node)) this.useTree(child, innermost, decides);
    }
  }

  private useSubLink(
    { subLinkType, testexpr, subselect }: Body<'SubLink'>,
    scope: Scope,
    purpose: Purpose,
  ): void {
    const asks =
      subLinkType === 'EXISTS_SUBLINK' ? 'exists' : subLinkType === 'ANY_SUBLINK' ? 'any' : 'rows';
    this.useTree(testexpr, scope, purpose);
    this.useSubquery(as('SelectStmt', subselect), scope, purpose, asks);
  }

  private useSubquery(
    select: SelectStmt | undefined,
    scope: Scope,
    purpose: Purpose,
    asks: 'exists' | 'any' | 'rows',
  ): void {
    if (select === undefined) return;
    const block =
      this.blocks.get(select) ??
      this.blockOf(select, {
        group: this.newGroup(scope.group, undefined),
        scope,
        isCondition: asks !== 'rows',
      });
    this.uses.push({ ...purpose, of: block.group });
    if (asks !== 'exists') this.useOutputs(block, purpose);
  }
}

/** Whether a condition rejects the rows in which this side of an outer join is null. */
function needsMatch(side: Node, conditions: readonly Expression[], block: Block): boolean {
  const names = namesOfItems(side);
  return conditions
    .filter(({ scope }) => scope.block === block)
    .flatMap(({ node }) => conjunctsOf(node).flatMap((one) => equalityOf(one) ?? []))
    .flatMap(({ kind, lexpr, rexpr }) =>
      kind === 'AEXPR_OP' ? [lexpr, rexpr] : kind === 'AEXPR_IN' ? [lexpr] : [],
    )
    .some((node) => columnPath(node)?.length === 2 && names.includes(columnPath(node)?.[0]));
}

function namesOfItems(node: Node | undefined): (string | undefined)[] {
  const [range, join] = [as('RangeVar', node), as('JoinExpr', node)];
  if (range) return [range.alias?.aliasname ?? range.relname];
  return join && !join.alias ? [join.larg, join.rarg].flatMap(namesOfItems) : [];
}

function limitedIn(block: Block | undefined): Block[] {
  if (block === undefined) return [];
  const inner = block.items.flatMap(({ subquery }) => limitedIn(subquery));
  return block.hasLimit ? [block, ...inner] : inner;
}
