import type { Node, ParseResult } from 'libpg-query';
import { ExpiringMap } from '../../expiring-map/expiring-map.js';
import type { Catalog } from '../catalog/catalog.js';
import { Effects } from '../catalog/effects.js';
import { as, contains, findAll, type NodeType } from './ast.js';
import { operandOf } from './keys.js';
import type { Plan } from './plan.js';
import { planOf } from './planner.js';
import { namesIn } from './source-names.js';

/** One statement of a text, by what it means for a connection and for the cache. */
export type Statement =
  | QueryStatement
  | { readonly kind: 'begin'; readonly isolation: Isolation }
  | { readonly kind: 'commit' | 'rollback'; readonly chain: boolean }
  | { readonly kind: 'isolation'; readonly isolation: Isolation; readonly isLocal: boolean }
  | { readonly kind: 'search path'; readonly path?: readonly string[]; readonly isLocal?: boolean }
  | { readonly kind: 'prepare'; readonly name: string; readonly query: Query }
  | { readonly kind: 'execute'; readonly name: string; readonly parameters: readonly unknown[] }
  | { readonly kind: 'fetch'; readonly cursor: string }
  | { readonly kind: 'lock' | 'schema change' | 'harmless' };

export interface QueryStatement {
  readonly kind: 'query';
  readonly query: Query;
  readonly isSelect?: boolean;
  /** `COPY … TO`, whose reader gets the last row before we hear of the statement's end. */
  readonly isCopyOut?: boolean;
  /** A procedure or a DO block, which may commit and then fail. */
  readonly mayCommit?: boolean;
  /** The cursor that it declares. */
  readonly cursor?: string;
}

/** With `'snapshot'`, a transaction sees the data as at its start, and with `'imported'` as at another's. */
export type Isolation = 'read committed' | 'snapshot' | 'imported' | undefined;

const QUERIES: readonly NodeType[] = [
  ...(['SelectStmt', 'InsertStmt', 'UpdateStmt', 'DeleteStmt', 'MergeStmt', 'CopyStmt'] as const),
  ...(['TruncateStmt', 'CallStmt', 'DoStmt', 'RefreshMatViewStmt'] as const),
];
const HARMLESS: readonly NodeType[] = [
  ...(['VariableShowStmt', 'ListenStmt', 'UnlistenStmt', 'NotifyStmt', 'VacuumStmt'] as const),
  ...(['CheckPointStmt', 'DeallocateStmt', 'ClosePortalStmt', 'ConstraintsSetStmt'] as const),
  ...(['ReindexStmt', 'ClusterStmt', 'CommentStmt', 'LoadStmt'] as const),
];

/** No other client writes both a schema before each column and an OFFSET in every SELECT. */
const PRISMA_READ = /^SELECT "[^"]+"\."[^"]+"\."[^"]+".* OFFSET \$\d/;

/** The parser takes about a tenth of a second for this much. */
const MAX_PARSED_LENGTH = 250_000;
/** Some ORMs write values into the text, so the texts that are remembered need a limit. */
const MAX_REMEMBERED_BYTES = 16 * 2 ** 20;
const BYTES_PER_TEXT = 3000;
/** With a schema for each tenant, one text has a plan for each. */
const MAX_PLANS = 64;

/** Parses each distinct text once. */
export class Parser {
  private readonly remembered = new ExpiringMap<string, readonly Statement[]>({
    maxBytes: MAX_REMEMBERED_BYTES,
    sizeOf: (statements, text) => BYTES_PER_TEXT * statements.length + 2 * text.length,
  });

  constructor(private readonly parse: (text: string) => ParseResult) {}

  /** Returns nothing if the text cannot be parsed. */
  statementsOf(text: string): readonly Statement[] | undefined {
    let statements = this.remembered.get(text);
    if (statements) return statements;
    if (text.length > MAX_PARSED_LENGTH && isOneLongStatement(text))
      return [{ kind: 'query', query: new Query(false, (catalog) => planByWords(text, catalog)) }];
    try {
      statements = this.nodesOf(text).map((node, index) =>
        classify(node, (pick) => {
          // A tree is large, so it is kept only until its first plan. Any later plan parses again.
          let kept: Node | undefined = node;
          return new Query(PRISMA_READ.test(text), (catalog, searchPath) => {
            const tree = kept ?? this.nodesOf(text)[index];
            kept = undefined;
            return planOf(pick(tree), catalog, searchPath);
          });
        }),
      );
    } catch {
      return undefined;
    }
    this.remembered.set(text, statements);
    return statements;
  }

  private nodesOf(text: string): Node[] {
    return text.trim() === ''
      ? []
      : (this.parse(text).stmts ?? []).flatMap(({ stmt }) => stmt ?? []);
  }
}

/** A statement that reads or writes rows, with its plan for each catalog. */
export class Query {
  private readonly plans = new WeakMap<Catalog, Map<string, Plan>>();

  constructor(
    readonly isPrismaRead: boolean,
    private readonly makePlan: (catalog: Catalog, searchPath?: readonly string[]) => Plan,
  ) {}

  plan(catalog: Catalog, searchPath: readonly string[] | undefined): Plan {
    const plan = this.planFor(catalog, undefined);
    return plan.needsSearchPath && searchPath ? this.planFor(catalog, searchPath) : plan;
  }

  private planFor(catalog: Catalog, searchPath: readonly string[] | undefined): Plan {
    let plans = this.plans.get(catalog);
    if (!plans || plans.size > MAX_PLANS) this.plans.set(catalog, (plans = new Map()));
    const key = searchPath?.join('\0') ?? '';
    let plan = plans.get(key);
    if (plan === undefined) plans.set(key, (plan = this.makePlan(catalog, searchPath)));
    return plan;
  }
}

/** `queryAt` makes the query for the part of the node that its argument picks. */
function classify(node: Node, queryAt: (pick: (node: Node) => Node) => Query): Statement {
  const inner = (outer: Node): Node => (Object.values(outer)[0] as { query: Node }).query;
  if ('TransactionStmt' in node) return transactionStatement(node);
  if ('VariableSetStmt' in node) return setStatement(node);
  if ('DiscardStmt' in node) return { kind: 'search path' };
  if ('LockStmt' in node) return { kind: 'lock' };
  if ('FetchStmt' in node) return { kind: 'fetch', cursor: node.FetchStmt.portalname ?? '' };
  if ('DeclareCursorStmt' in node)
    return { kind: 'query', query: queryAt(inner), cursor: node.DeclareCursorStmt.portalname };
  if ('PrepareStmt' in node)
    return { kind: 'prepare', name: node.PrepareStmt.name ?? '', query: queryAt(inner) };
  if ('ExplainStmt' in node) {
    const runs = [...findAll('DefElem', node.ExplainStmt.options)].some(
      ({ defname }) => defname === 'analyze',
    );
    if (!runs) return { kind: 'harmless' };
    // The result is the plan and not the rows, so the statement is planned as a part of this one.
    return QUERIES.some((type) => type in inner(node))
      ? { kind: 'query', query: queryAt((same) => same) }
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
  if (HARMLESS.some((type) => type in node)) return { kind: 'harmless' };
  const isQuery = QUERIES.some((type) => type in node) && !as('SelectStmt', node)?.intoClause;
  if (!isQuery) return { kind: 'schema change' };
  const mayCommit = 'CallStmt' in node || 'DoStmt' in node;
  return {
    kind: 'query',
    query: queryAt((same) => same),
    isSelect: 'SelectStmt' in node,
    isCopyOut: 'CopyStmt' in node && !node.CopyStmt.is_from,
    mayCommit,
  };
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
      return { kind: 'search path' };
    default:
      return { kind: 'harmless' };
  }
}

function setStatement(node: Extract<Node, { VariableSetStmt: unknown }>): Statement {
  const { kind, name = 'search_path', args = [] } = node.VariableSetStmt;
  if (name === 'search_path' || name === 'role' || name === 'session_authorization') {
    const path = args.map((arg) => as('A_Const', arg)?.sval?.sval ?? '$');
    const isPlain =
      kind === 'VAR_SET_VALUE' && name === 'search_path' && !path.join().includes('$');
    return {
      kind: 'search path',
      path: isPlain ? path : undefined,
      isLocal: node.VariableSetStmt.is_local,
    };
  }
  const isolation = /transaction|characteristics/i.test(name) ? isolationIn(node) : undefined;
  if (isolation === undefined) return { kind: 'harmless' };
  return { kind: 'isolation', isolation, isLocal: /^transaction/i.test(name) };
}

function isolationIn(node: Node): Isolation {
  const words = JSON.stringify(node);
  if (words.includes('TRANSACTION SNAPSHOT')) return 'imported';
  if (/repeatable read|serializable/i.test(words)) return 'snapshot';
  return /read (un)?committed/i.test(words) ? 'read committed' : undefined;
}

/** A bulk write with its values in the text, as some ORMs send it. */
function isOneLongStatement(text: string): boolean {
  return /^\s*(insert|update|delete|select|with)\b/i.test(text) && namesIn(text).statements === 1;
}

function planByWords(text: string, catalog: Catalog): Plan {
  const effects = new Effects(catalog);
  const names = namesIn(text);
  effects.runSource(names, true, 'a very long statement');
  const isKnown = (name: string): boolean => catalog.relationsNamed(name).length > 0;
  // In `DO UPDATE SET`, the word after UPDATE is no table.
  effects.hasUnknownName = names.written.some(({ name }) => name !== 'set' && !isKnown(name));
  if (effects.hasUnknownName)
    effects.touchAnything(true, 'a very long statement has an unknown name');
  return { reads: [], writes: [], effects, locks: false, needsSearchPath: false };
}
