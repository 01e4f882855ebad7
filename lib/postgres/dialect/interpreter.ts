import type { Interpreter, SessionParts } from '../../follow/dialect.js';
import type { Connection, Ending, Exchange } from '../../follow/driver.js';
import type { Load } from '../../follow/load.js';
import type { Execution, Operand } from '../../follow/sql/keys.js';
import { after, type Awaitable } from '../../util/awaitable.js';
import { Catalog } from './catalog/catalog.js';
import type { Database } from './catalog/database.js';
import { type Command, startOf } from './command.js';
import type { AllSessions } from './session/all-sessions.js';
import { NameResolver } from './session/name-resolver.js';
import { Queries } from './session/queries.js';
import { type Change, Settings } from './session/settings.js';
import { TemporaryTables } from './session/temporary-tables.js';
import type { Query } from './sql/query.js';
import type { Isolation } from './sql/set-statements.js';
import type { Statement } from './sql/statements.js';

/** The errors after which a statement may have committed: of the connection, a shutdown or a crash. */
const OUTCOME_UNKNOWN = /^(08|57P|58|XX)/;
const NONE: never[] = [];

/** What PostgreSQL adds to a `Transaction`. */
interface TransactionState {
  isolation: Isolation;
  changesSchema: boolean;
  changesSearchPath: boolean;
}

/** Follows the statements of one connection: its transactions, its settings and its schema changes. */
export class PostgresInterpreter implements Interpreter<Command> {
  private transaction: TransactionState | undefined;
  private defaultIsolation: Isolation;
  private readonly names: NameResolver;
  private readonly settings: Settings;
  private readonly temporary: TemporaryTables;
  private readonly queries: Queries;
  /** Until its first answer, the connection may be inside a transaction that began unseen. */
  private isNew = true;
  /** No earlier request is running, which could change the search path. */
  private isAlone = true;
  private readonly cursors = new Map<string, Load | undefined>();

  constructor(
    connection: Connection,
    private readonly database: Database,
    sessions: AllSessions,
    private readonly parts: SessionParts,
  ) {
    this.settings = new Settings(connection, database, sessions, parts);
    this.temporary = new TemporaryTables(database, this.settings);
    this.names = new NameResolver(database, this.temporary);
    this.queries = new Queries(database, this.names, this.settings, parts);
    if (connection.options?.includes('isolation')) this.defaultIsolation = 'snapshot';
  }

  sending({ command, load, parameters }: Exchange<Command>, isAlone: boolean): void {
    this.isAlone = isAlone;
    for (const statement of command.statements ?? NONE) {
      // A later statement of the same text may use it.
      if (statement.kind === 'prepare') this.names.prepare(statement.name, statement.query);
      if (load && statement.kind === 'query' && statement.isCopyOut)
        this.read(statement.query, { parameters, result: undefined }, load, true);
    }
  }

  mayChange({ command: { statements }, parameters }: Exchange<Command>): readonly string[] {
    const { names, database, queries, temporary } = this;
    if (statements === undefined || (this.isNew && statements.at(0)?.kind === 'commit'))
      return database.allTags;
    const isPathKnown = this.isAlone && statements.length === 1;
    const tagsOf = (statement: Statement): readonly string[] => {
      const query = names.queryOf(statement);
      if (query) return queries.mayChange(query, parametersOf(statement, parameters), isPathKnown);
      if (statement.kind !== 'schema change')
        return statement.kind === 'execute' ? database.allTags : NONE;
      return statement.keepsResults || temporary.areAll(statement) ? NONE : database.allTags;
    };
    return statements.length === 1
      ? tagsOf(statements[0])
      : temporary.preview(statements, tagsOf).flat();
  }

  lookUp(exchanges: readonly Exchange<Command>[], ending: Ending): Awaitable<void> {
    const { transaction, names, temporary } = this;
    for (const exchange of exchanges) names.noteNeeds(exchange);
    if (ending.type !== 'ready' || !ending.ask) return;
    const statements = exchanges.at(0)?.command.statements ?? NONE;
    const changesSchema = (one: Statement): boolean =>
      one.kind === 'schema change' && !temporary.areAll(one);
    const { ask } = ending;
    // The catalog is about to be forgotten.
    if (transaction?.changesSchema || temporary.preview(statements, changesSchema).includes(true))
      return this.settings.lookUp(ask);
    const hasSamePath =
      statements.length === 1 && statements[0].kind !== 'set' && !transaction?.changesSearchPath;
    return after(names.lookUp(ask, hasSamePath ? statements[0] : undefined), () => {
      if (hasSamePath) this.notePathUse(statements[0]);
      return this.settings.lookUp(ask);
    });
  }

  follow(exchanges: readonly Exchange<Command>[], ending: Ending): void {
    const isInTransaction = ending.type === 'ready' ? ending.isInTransaction : undefined;
    if (this.isInUnseenTransaction(exchanges.at(0), isInTransaction)) {
      this.begin('snapshot', undefined);
      this.parts.writes.add(this.database.allTags);
      this.parts.applications.widened('unseen-transaction');
    }
    const hasFailed = ending.type === 'error' && !this.mayHaveCommitted(ending.code);
    for (const exchange of exchanges) this.followText(exchange, hasFailed);
    if (isInTransaction !== undefined) this.isNew = false;
    if (isInTransaction === false || ending.type === 'lost') this.end(ending.type === 'ready');
    if (ending.type === 'lost') this.settings.close();
    this.settings.settle();
  }

  mayHaveCommitted(code: string): boolean {
    return OUTCOME_UNKNOWN.test(code);
  }

  private isInUnseenTransaction(
    exchange: Exchange<Command> | undefined,
    isInTransaction: boolean | undefined,
  ): boolean {
    if (this.transaction) return false;
    const statements = exchange?.command.statements ?? NONE;
    if (this.isNew && statements.at(0)?.kind === 'commit') return true;
    return isInTransaction === true && !statements.some(({ kind }) => kind === 'begin');
  }

  private followText(exchange: Exchange<Command>, hasFailed: boolean): void {
    const { command, results, parameters, load } = exchange;
    if (hasFailed && this.transaction) this.parts.loads.refuse(load, 'failed-transaction');
    if (command.statements === undefined) {
      if (!hasFailed || results.length > 0)
        this.cannotFollow(load, `its text, "${startOf(command)}…", could not be parsed`);
      return;
    }
    for (const [index, statement] of command.statements.entries()) {
      const result = results.at(index);
      const isTheFailure = hasFailed && result?.command === undefined;
      const query = this.names.queryOf(statement);
      const execution = { parameters: parametersOf(statement, parameters), result };
      const mayHaveActed =
        statement.kind === 'commit' ||
        (statement.kind === 'query' && statement.mayCommit) ||
        (isTheFailure && query && this.queries.writesRemotely(query));
      if (query && !isTheFailure) this.followSettings(statement, query, execution, load);
      // The load may catch the error, and build its result on that.
      if (query && load) this.read(query, execution, load);
      else this.notePathUse(statement);
      if (isTheFailure) this.temporary.doubt();
      if (!isTheFailure || mayHaveActed) this.followStatement(statement, execution, load);
      // The failure has undone any SET earlier in the text.
      if (isTheFailure && index > 0) this.setSearchPath(undefined);
      if (isTheFailure && !this.transaction) this.settings.endTransaction(false);
      if (isTheFailure) return;
      this.temporary.follow(statement);
    }
  }

  private followStatement(
    statement: Statement,
    execution: Execution,
    load: Load | undefined,
  ): void {
    const { transaction, names } = this;
    const { loads, writes } = this.parts;
    if (writes.transaction && locksTables(statement)) writes.transaction.locksTables = true;
    if (statement.kind !== 'set' && statement.kind !== 'isolation')
      this.settings.noteUse(() => this.namesNoTable(statement));
    switch (statement.kind) {
      case 'query':
      case 'execute': {
        const query = names.queryOf(statement);
        if (query) this.queries.write(query, execution, load, transaction?.changesSchema === true);
        else this.cannotFollow(load, 'it executes a statement whose PREPARE was not seen');
        // What we cannot read may drop a table.
        if (names.temporary.size > 0 && query && this.mayWriteAnything(query))
          this.temporary.doubtAll();
        if ('cursor' in statement && statement.cursor) this.cursors.set(statement.cursor, load);
        break;
      }
      case 'begin':
        if (!transaction) this.begin(statement.isolation, load);
        else if (statement.isolation === 'snapshot') transaction.isolation = 'snapshot';
        break;
      case 'commit':
      case 'rollback':
        // The server answers ROLLBACK to the COMMIT of a transaction that has failed.
        this.end(statement.kind === 'commit' && execution.result?.command !== 'ROLLBACK');
        if (statement.chain) this.begin(transaction?.isolation, load);
        break;
      case 'isolation':
        if (statement.isLocal && transaction) transaction.isolation = statement.isolation;
        // A SET may be undone by a RESET or a rollback, so only the stricter level is remembered.
        else if (!statement.isLocal && statement.isolation === 'snapshot')
          this.defaultIsolation = 'snapshot';
        break;
      case 'set':
        this.settings.change(statement, load);
        if (/^(search_path|role|session_authorization)$/.test(statement.name))
          this.setSearchPath(transaction || !statement.isLocal ? statement.path : undefined);
        break;
      case 'discard':
        if (statement.isAll) this.settings.reset();
        this.setSearchPath(undefined);
        break;
      case 'undo':
        this.setSearchPath(undefined);
        break;
      case 'fetch':
        // A cursor shows the rows as they were when it was declared.
        if (this.cursors.get(statement.cursor) !== load) loads.refuse(load, 'old-snapshot');
        break;
      case 'lock':
        loads.refuse(load, 'lock');
        break;
      case 'schema change':
        if (statement.mayBeSkipped && execution.result?.isSkipped) break;
        if (this.temporary.areAll(statement)) break;
        // It may have given a temporary table a trigger, or a parent.
        if (!statement.tables) this.temporary.forget();
        this.changeSchema(load);
        this.parts.applications.widened('schema-change');
        break;
      case 'temporary table':
      case 'prepare':
      case 'harmless':
    }
  }

  /** Follows the calls of `set_config`, in the statement or in a function. */
  private followSettings(
    statement: Statement,
    query: Query,
    { parameters }: Execution,
    load: Load | undefined,
  ): void {
    const textOf = (operand: Operand | undefined): string | undefined => {
      const value =
        operand && ('literal' in operand ? operand.literal : parameters[operand.parameter]);
      return typeof value === 'string' || typeof value === 'number' ? String(value) : undefined;
    };
    const calls = statement.kind === 'query' ? statement.setConfigs : undefined;
    const changes = calls?.map(({ name, value, isLocal }): Change => ({
      name: textOf(name)?.toLowerCase(),
      value: textOf(value),
      isLocal,
    }));
    const isUnknown =
      !calls && query.plan(this.database.catalog, this.names).effects.changesSession;
    for (const change of changes ?? (isUnknown ? [UNKNOWN_CHANGE] : NONE)) {
      this.settings.change(change, load);
      if (!change.name?.includes('.')) this.setSearchPath(undefined);
    }
  }

  /** A read outside any load shows too which tables a caller of this process may mean. */
  private notePathUse(statement: Statement): void {
    if (statement.kind !== 'query' || !statement.isSelect) return;
    if (statement.query.plan(this.database.catalog, this.names).effects.ambiguousNames.size > 0)
      this.settings.notePathUse(this.names.searchPath);
  }

  /** As `select version()` does, which Knex sends before it sets a new connection's path. */
  private namesNoTable(statement: Statement): boolean {
    if (statement.kind !== 'query') return false;
    return statement.query.plan(this.database.catalog, this.names).tableNames.length === 0;
  }

  private mayWriteAnything(query: Query): boolean {
    const { catalog } = this.database;
    const { writesAnything } = query.plan(catalog, this.names).effects;
    return catalog !== Catalog.EMPTY && writesAnything !== undefined;
  }

  /** A table that the server has found, and the catalog lacks, may be one that a function has made. */
  private hasUnseenTable(query: Query): boolean {
    const { catalog } = this.database;
    const { effects, tableNames } = query.plan(catalog, this.names);
    if (!effects.hasUnknownName || catalog === Catalog.EMPTY) return false;
    return tableNames.some((one) => !one.startsWith('pg_') && !catalog.relationsNamed(one).length);
  }

  /** With `isEarly`, the load may end before the statement does. */
  private read(query: Query, execution: Execution, load: Load, isEarly = false): void {
    const tags = this.queries.read(query, execution, load);
    const { loads, writes } = this.parts;
    if (this.database.catalog === Catalog.EMPTY) {
      const names = { searchPath: undefined, temporary: this.names.temporary };
      if (isEarly) this.settings.judgeWithoutCatalog(load);
      else this.settings.judgeLater(load, () => query.plan(this.database.catalog, names).effects);
    }
    if (execution.result?.command && this.hasUnseenTable(query))
      loads.refuse(load, 'temporary-table');
    if (!this.transaction || !writes.transaction) return;
    // In a transaction, a read is as good as any other only if it saw committed rows, and saw them as
    // they were at some moment of this load.
    const isolation = this.transaction.isolation ?? this.defaultIsolation;
    const readsCommitted = isolation
      ? isolation === 'read committed'
      : this.database.catalog.readsCommitted;
    const isOwn = writes.transaction.beganIn === load && isolation !== 'imported';
    if (writes.transaction.touches([...tags, ...this.queries.mayRead(query, execution.parameters)]))
      loads.refuse(load, 'uncommitted');
    if (!readsCommitted && !isOwn) loads.refuse(load, 'old-snapshot');
  }

  private changeSchema(load: Load | undefined): void {
    this.parts.loads.refuse(load, 'unknown-write');
    this.setSearchPath(undefined);
    this.parts.writes.add(this.database.allTags);
    if (this.transaction) this.transaction.changesSchema = true;
    else this.database.forget();
  }

  private cannotFollow(load: Load | undefined, cause: string): void {
    this.parts.applications.warnOfWidening('postgres()', 'writes', { reason: 'unparsed', cause });
    this.parts.applications.widened('unparsed');
    this.temporary.doubtAll();
    this.changeSchema(load);
  }

  private setSearchPath(path: readonly string[] | undefined): void {
    this.names.searchPath = path;
    if (this.transaction) this.transaction.changesSearchPath = true;
  }

  private begin(isolation: Isolation, load: Load | undefined): void {
    this.transaction = { isolation, changesSchema: false, changesSearchPath: false };
    this.parts.writes.begin(load);
  }

  private end(isCommitted: boolean): void {
    const { transaction } = this;
    this.settings.endTransaction(isCommitted);
    this.temporary.endTransaction(isCommitted);
    if (transaction === undefined) return;
    this.transaction = undefined;
    this.cursors.clear();
    if (transaction.changesSearchPath) this.names.searchPath = undefined;
    if (isCommitted && transaction.changesSchema) this.database.forget();
    this.parts.writes.end(isCommitted);
  }
}

const UNKNOWN_CHANGE: Change = { name: undefined, value: undefined, isLocal: false };

/** A statement has its own parameters if its values stood in the text. */
function parametersOf(statement: Statement, sent: readonly unknown[]): readonly unknown[] {
  return ('parameters' in statement ? statement.parameters : undefined) ?? sent;
}

function locksTables(statement: Statement): boolean {
  const { kind } = statement;
  return (
    kind === 'lock' ||
    kind === 'schema change' ||
    (kind === 'query' && statement.locks === 'tables')
  );
}
