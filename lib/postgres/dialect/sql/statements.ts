import type { Node } from 'libpg-query';
import { as, contains, findAll, type NodeType } from './ast.js';
import { operandOf } from './operands.js';
import type { Query } from './query.js';
import { type NewTable, type TableName, tablesOf, temporaryTableOf } from './schema-changes.js';
import {
  type Isolation,
  isolationIn,
  type SetConfig,
  setConfigsIn,
  type SetStatement,
  setStatement,
} from './set-statements.js';
import { namesIn } from './source-names.js';

/** One statement of a text, by what it means for a connection and for the cache. */
export type Statement =
  | QueryStatement
  | { readonly kind: 'begin'; readonly isolation: Isolation }
  | { readonly kind: 'commit' | 'rollback'; readonly chain: boolean }
  | SetStatement
  | { readonly kind: 'prepare'; readonly name: string; readonly query: Query }
  | { readonly kind: 'execute'; readonly name: string; readonly parameters: readonly unknown[] }
  | { readonly kind: 'fetch'; readonly cursor: string }
  | SchemaChange
  | { readonly kind: 'temporary table'; readonly creates: NewTable }
  | { readonly kind: 'discard'; readonly isAll: boolean }
  /** An `undo` is a ROLLBACK TO, which may put settings and temporary tables back. */
  | { readonly kind: 'lock' | 'undo' | 'harmless' };

export interface SchemaChange {
  readonly kind: 'schema change';
  readonly mayBeSkipped?: boolean;
  /** Present if it changes these tables and nothing else. */
  readonly tables?: readonly TableName[];
  /** It builds an index, which may take long and changes no result. */
  readonly keepsResults?: boolean;
  /** The name of that index. */
  readonly index?: string;
  readonly drops?: 'tables' | 'tables if they exist' | 'indexes';
}

export interface QueryStatement {
  readonly kind: 'query';
  readonly query: Query;
  /** The values that stood in its text, which `query` has as parameters. */
  readonly parameters?: readonly unknown[];
  readonly isSelect?: boolean;
  /** `COPY … TO`, whose reader gets the last row before we hear of the statement's end. */
  readonly isCopyOut?: boolean;
  /** A procedure or a DO block, which may commit and then fail. */
  readonly mayCommit?: boolean;
  /** What it locks, beyond the rows that it writes. */
  readonly locks?: 'rows' | 'tables';
  /** The cursor that it declares. */
  readonly cursor?: string;
  /** The temporary table that it fills. */
  readonly creates?: NewTable;
  readonly setConfigs?: readonly SetConfig[];
}

const QUERIES: readonly NodeType[] = [
  ...(['SelectStmt', 'InsertStmt', 'UpdateStmt', 'DeleteStmt', 'MergeStmt', 'CopyStmt'] as const),
  ...(['TruncateStmt', 'CallStmt', 'DoStmt', 'RefreshMatViewStmt'] as const),
];
const HARMLESS: readonly NodeType[] = [
  ...(['VariableShowStmt', 'ListenStmt', 'UnlistenStmt', 'NotifyStmt', 'VacuumStmt'] as const),
  ...(['CheckPointStmt', 'DeallocateStmt', 'ClosePortalStmt', 'ConstraintsSetStmt'] as const),
  ...(['ReindexStmt', 'ClusterStmt', 'CommentStmt', 'LoadStmt'] as const),
];

/** The statement inside a PREPARE, a DECLARE or an EXPLAIN. */
export function innerOf(outer: Node): Node {
  return (Object.values(outer)[0] as { query: Node }).query;
}

/** `queryOf` makes the query for the node, or for the statement inside it. */
export function classify(node: Node, queryOf: (isInner: boolean) => Query): Statement {
  if ('TransactionStmt' in node) return transactionStatement(node);
  if ('VariableSetStmt' in node) return setStatement(node.VariableSetStmt);
  if ('DiscardStmt' in node) {
    const isAll = node.DiscardStmt.target === 'DISCARD_ALL';
    if (isAll || node.DiscardStmt.target === 'DISCARD_TEMP') return { kind: 'discard', isAll };
    return { kind: 'harmless' };
  }
  if ('LockStmt' in node) return { kind: 'lock' };
  if ('FetchStmt' in node) return { kind: 'fetch', cursor: node.FetchStmt.portalname ?? '' };
  if ('DeclareCursorStmt' in node)
    return { kind: 'query', query: queryOf(true), cursor: node.DeclareCursorStmt.portalname };
  if ('PrepareStmt' in node)
    return { kind: 'prepare', name: node.PrepareStmt.name ?? '', query: queryOf(true) };
  if ('ExplainStmt' in node) {
    const runs = [...findAll('DefElem', node.ExplainStmt.options)].some(
      ({ defname }) => defname === 'analyze',
    );
    if (!runs) return { kind: 'harmless' };
    // The result is the plan and not the rows, so the statement is planned as a part of this one.
    return QUERIES.some((type) => type in innerOf(node))
      ? { kind: 'query', query: queryOf(false) }
      : { kind: 'schema change' };
  }
  if ('ExecuteStmt' in node && !contains('FuncCall', node)) {
    const { name = '', params = [] } = node.ExecuteStmt;
    const operands = params.map((parameter) => operandOf(parameter, 'text'));
    return {
      kind: 'execute',
      name,
      parameters: operands.map((one) => (one && 'literal' in one ? one.literal : undefined)),
    };
  }
  if (
    'DoStmt' in node &&
    [...findAll('String', node)].some(({ sval = '' }) => namesIn(sval).changesSchema)
  )
    return { kind: 'schema change' };
  if (HARMLESS.some((type) => type in node)) return { kind: 'harmless' };
  const creates = temporaryTableOf(node);
  if (creates !== undefined) {
    if ('CreateStmt' in node) return { kind: 'temporary table', creates };
    return { kind: 'query', query: queryOf('CreateTableAsStmt' in node), creates };
  }
  const isQuery = QUERIES.some((type) => type in node) && !as('SelectStmt', node)?.intoClause;
  if (!isQuery) {
    return {
      kind: 'schema change',
      mayBeSkipped: 'if_not_exists' in Object.values(node)[0],
      tables: tablesOf(node),
      keepsResults: 'IndexStmt' in node,
      index: as('IndexStmt', node)?.idxname,
      drops: dropsOf(node),
    };
  }
  const mayCommit = 'CallStmt' in node || 'DoStmt' in node;
  return {
    kind: 'query',
    query: queryOf(false),
    isSelect: 'SelectStmt' in node,
    isCopyOut: 'CopyStmt' in node && !node.CopyStmt.is_from,
    mayCommit,
    setConfigs: setConfigsIn(node),
    locks:
      'TruncateStmt' in node || 'RefreshMatViewStmt' in node
        ? 'tables'
        : contains('LockingClause', node)
          ? 'rows'
          : undefined,
  };
}

function dropsOf(node: Node): SchemaChange['drops'] {
  const drop = as('DropStmt', node);
  if (drop?.removeType === 'OBJECT_INDEX') return 'indexes';
  if (drop?.removeType !== 'OBJECT_TABLE') return undefined;
  return drop.missing_ok ? 'tables if they exist' : 'tables';
}

function transactionStatement(node: Extract<Node, { TransactionStmt: unknown }>): Statement {
  const { kind, chain = false } = node.TransactionStmt;
  switch (kind) {
    case 'TRANS_STMT_BEGIN':
    case 'TRANS_STMT_START':
      return { kind: 'begin', isolation: isolationIn(node) };
    case 'TRANS_STMT_COMMIT':
      return { kind: 'commit', chain };
    case 'TRANS_STMT_ROLLBACK':
    case 'TRANS_STMT_PREPARE':
      return { kind: 'rollback', chain };
    // Any connection can commit a prepared transaction, so its writes are not known.
    case 'TRANS_STMT_COMMIT_PREPARED':
      return { kind: 'schema change' };
    // It undoes a SET too. The writes that it undoes are still invalidated, which only costs a miss.
    case 'TRANS_STMT_ROLLBACK_TO':
      return { kind: 'undo' };
    default:
      return { kind: 'harmless' };
  }
}
