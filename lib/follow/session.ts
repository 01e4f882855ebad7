import type { Dependencies } from '../core/dependencies.js';
import { messageOf } from '../core/errors.js';
import { now } from '../time/clock.js';
import { after, all, attempt, type Awaitable } from '../util/awaitable.js';
import type { Applications } from './applications.js';
import { Catalog } from '../postgres/dialect/catalog/catalog.js';
import type { Database } from '../postgres/dialect/catalog/database.js';
import type { PgClient } from '../postgres/drivers/pg/pg.js';
import type { Ending, Exchange, TapListener } from '../postgres/drivers/pg/tap.js';
import type { Loads } from './loads.js';
import { mayWrite } from './sql/plan.js';
import { type Execution, rowsRead, rowsWritten, writeTags } from './sql/plan-tags.js';
import type { Query } from '../postgres/dialect/sql/query.js';
import type { Isolation, Statement } from '../postgres/dialect/sql/statements.js';
import { EVERYTHING } from './tags.js';
import { NameResolver } from '../postgres/dialect/name-resolver.js';
import { Transaction } from './transaction.js';

/** What all sessions of the process share. */
export interface SessionServices {
  readonly applications: Applications;
  readonly loads: Loads;
  readonly openTransactions: Set<Transaction>;
}

/** The errors after which a statement may have committed: of the connection, a shutdown or a crash. */
const OUTCOME_UNKNOWN = /^(08|57P|58|XX)/;

/**
 * Follows the statements of one connection. A read adds tags to its load. A write's tags wait for its
 * commit, and are invalidated before the application hears of that.
 */
export class Session implements TapListener {
  private transaction: Transaction | undefined;
  /** What has been committed, or may have, since the last invalidation. */
  private committed: string[] = [];
  private repeats: (() => Awaitable<void>)[] = [];
  private defaultIsolation: Isolation;
  private readonly names: NameResolver;
  /** Until its first answer, the connection may be inside a transaction that began unseen. */
  private isNew = true;
  private running = 0;
  private readonly cursors = new Map<string, Dependencies | undefined>();

  constructor(
    private readonly client: Pick<PgClient, 'release' | 'connectionParameters'>,
    private readonly database: Database,
    private readonly services: SessionServices,
  ) {
    this.names = new NameResolver(database);
    if (client.connectionParameters.options?.includes('isolation'))
      this.defaultIsolation = 'snapshot';
  }

  sent(exchange: Exchange): void {
    const { transaction } = this;
    this.running++;
    this.services.loads.sent(exchange);
    const { load, parameters, statements = [] } = exchange;
    for (const statement of statements) {
      if (load && statement.kind === 'query' && statement.isCopyOut)
        this.readEarly(statement.query, load, parameters);
    }
    if (transaction === undefined) return;
    transaction.idleSince = Infinity;
    const only = exchange.statements?.length === 1 ? exchange.statements[0] : undefined;
    if (only?.kind === 'commit') transaction.isEnding = true;
  }

  dropped(exchange: Exchange): void {
    this.running--;
    this.services.loads.ended(exchange);
    if (this.transaction) this.transaction.isEnding = false;
  }

  ended(exchanges: readonly Exchange[], ending: Ending): Awaitable<void> {
    const followed: Exchange[] = [];
    for (const exchange of exchanges) {
      this.running--;
      this.services.loads.ended(exchange);
      if (!exchange.load?.isStoreWork) followed.push(exchange);
    }
    return attempt(
      () => after(this.lookUp(followed, ending), () => this.follow(followed, ending)),
      (error) => this.failed(followed, error),
    );
  }

  private failed(exchanges: readonly Exchange[], error: unknown): Awaitable<void> {
    const { applications } = this.services;
    applications.warn(
      `postgres() failed on a statement, and invalidated all that it follows: ${messageOf(error)}`,
      'postgres failure',
    );
    for (const { load } of exchanges) load?.keepPrivate();
    this.transaction?.add([EVERYTHING]);
    return applications.invalidate([EVERYTHING]);
  }

  private lookUp(exchanges: readonly Exchange[], ending: Ending): Awaitable<void> {
    for (const exchange of exchanges) this.names.noteNeeds(exchange);
    if (ending.type !== 'ready' || !ending.ask) return;
    const { transaction } = this;
    const statements = exchanges.at(0)?.statements ?? [];
    // The catalog is about to be forgotten.
    if (transaction?.changesSchema || statements.some(({ kind }) => kind === 'schema change'))
      return;
    const hasSamePath = statements.length === 1 && !transaction?.changesSearchPath;
    return this.names.lookUp(ending.ask, hasSamePath ? statements[0] : undefined);
  }

  private follow(exchanges: readonly Exchange[], ending: Ending): Awaitable<void> {
    const isUnknown =
      ending.type === 'lost' || (ending.type === 'error' && OUTCOME_UNKNOWN.test(ending.code));
    const status = ending.type === 'ready' ? ending.status : undefined;
    if (this.isInUnseenTransaction(exchanges.at(0), status)) {
      this.begin('snapshot', undefined).add(this.database.allTags);
    }
    for (const exchange of exchanges)
      this.followText(exchange, ending.type === 'error' && !isUnknown);
    if (status !== undefined) this.isNew = false;
    if (status === 'I' || ending.type === 'lost') this.end(status === 'I');
    if (this.transaction && this.running === 0) this.transaction.idleSince = now();
    if (exchanges.at(0)?.results.at(-1)?.fields.length) this.services.loads.answering();
    return this.invalidateCommitted(isUnknown);
  }

  private isInUnseenTransaction(
    exchange: Exchange | undefined,
    status: string | undefined,
  ): boolean {
    if (this.transaction) return false;
    const kinds = exchange?.statements ?? [];
    if (this.isNew && kinds.at(0)?.kind === 'commit') return true;
    return (status === 'T' || status === 'E') && !kinds.some(({ kind }) => kind === 'begin');
  }

  private followText(exchange: Exchange, hasFailed: boolean): void {
    const { statements, results, parameters, load } = exchange;
    // Inside a transaction, an error may be that transaction's own, as when it is aborted already.
    if (hasFailed && this.transaction) load?.keepPrivate();
    if (statements === undefined) {
      if (!hasFailed || results.length > 0) this.cannotFollow(load, 'it could not be parsed');
      return;
    }
    for (const [index, statement] of statements.entries()) {
      const result = results.at(index);
      const isTheFailure = hasFailed && result?.command === undefined;
      const query = this.names.queryOf(statement);
      const execution = {
        parameters: ('parameters' in statement ? statement.parameters : undefined) ?? parameters,
        result,
      };
      const mayHaveActed =
        statement.kind === 'commit' || (statement.kind === 'query' && statement.mayCommit);
      // The load may catch the error, and build its result on that.
      if (query && load) this.read(query, execution, load);
      if (!isTheFailure || mayHaveActed) this.followStatement(statement, execution, load);
      // The failure has undone any SET earlier in the text.
      if (isTheFailure && index > 0) this.setSearchPath(undefined);
      if (isTheFailure) return;
    }
  }

  private followStatement(
    statement: Statement,
    execution: Execution,
    load: Dependencies | undefined,
  ): void {
    const { transaction } = this;
    if (transaction && locksTables(statement)) transaction.locksTables = true;
    switch (statement.kind) {
      case 'query':
      case 'execute': {
        const query = this.names.queryOf(statement);
        if (query) this.write(query, execution, load);
        else this.cannotFollow(load, 'it executes a statement whose PREPARE was not seen');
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
      case 'search path':
        this.setSearchPath(transaction || !statement.isLocal ? statement.path : undefined);
        break;
      case 'prepare':
        this.names.prepare(statement.name, statement.query);
        break;
      case 'fetch':
        // A cursor shows the rows as they were when it was declared.
        if (this.cursors.get(statement.cursor) !== load) load?.keepPrivate();
        break;
      case 'lock':
        load?.keepPrivate();
        break;
      case 'schema change':
        if (!statement.mayBeSkipped || !execution.result?.isSkipped) this.changeSchema(load);
        break;
      case 'harmless':
    }
  }

  private readEarly(query: Query, load: Dependencies, parameters: readonly unknown[]): void {
    try {
      this.read(query, { parameters, result: undefined }, load);
    } catch {
      // The same failure is reported when the statement ends.
      load.keepPrivate();
    }
  }

  private read(query: Query, execution: Execution, load: Dependencies): void {
    const { transaction } = this;
    const { catalog } = this.database;
    const plan = query.plan(catalog, this.names.searchPath);
    const tags = this.services.loads.read(load, rowsRead(plan, execution), catalog);
    if (plan.effects.mustRun) load.keepPrivate();
    if (transaction === undefined) return;
    // In a transaction, a read is as good as any other only if it saw committed rows, and saw them as
    // they were at some moment of this load.
    const isolation = transaction.isolation ?? this.defaultIsolation;
    const readsCommitted = isolation ? isolation === 'read committed' : catalog.readsCommitted;
    const isRecent = readsCommitted || (transaction.beganIn === load && isolation !== 'imported');
    if (!isRecent || transaction.touches(tags)) load.keepPrivate();
  }

  private write(query: Query, execution: Execution, load: Dependencies | undefined): void {
    const { transaction, database } = this;
    const { searchPath } = this.names;
    const known = query.plan(database.catalog, searchPath);
    if (known.effects.changesSession) this.setSearchPath(undefined);
    if (!mayWrite(known)) return;
    // Its result may tell of a write that is then rolled back.
    if (transaction) load?.keepPrivate();
    const tagsOf = (): readonly string[] => {
      const { catalog } = database;
      const plan = query.plan(catalog, searchPath);
      const touched = rowsWritten(plan, execution);
      if (touched !== 'anything') return writeTags(touched, transaction?.takesRowTags ?? true);
      const isExpected = catalog === Catalog.EMPTY || transaction?.changesSchema;
      if (!isExpected)
        this.warnOfWidening(plan.effects.writesAnything?.cause ?? 'it writes to very many tables');
      database.checkSoon();
      load?.keepPrivate();
      return database.allTags;
    };
    if (transaction && database.catalog === Catalog.EMPTY) transaction.addLater(tagsOf);
    else this.addWrite(tagsOf());
  }

  private addWrite(tags: readonly string[]): void {
    if (this.transaction) this.transaction.add(tags);
    else this.committed.push(...tags);
  }

  private changeSchema(load: Dependencies | undefined): void {
    load?.keepPrivate();
    this.setSearchPath(undefined);
    this.addWrite(this.database.allTags);
    if (this.transaction) this.transaction.changesSchema = true;
    else this.database.forget();
  }

  private cannotFollow(load: Dependencies | undefined, reason: string): void {
    this.warnOfWidening(reason);
    this.changeSchema(load);
  }

  private warnOfWidening(reason: string): void {
    this.services.applications.warn(
      `postgres() cannot tell what a statement writes, because ${reason}. Each such statement ` +
        'invalidates every entry that read its database. If it is frequent, name its tables in plain SQL.',
      'postgres widening',
    );
  }

  private setSearchPath(path: readonly string[] | undefined): void {
    this.names.searchPath = path;
    if (this.transaction) this.transaction.changesSearchPath = true;
  }

  // Transactions.

  private begin(isolation: Isolation, load: Dependencies | undefined): Transaction {
    const transaction = new Transaction(isolation, load, this.client.release !== undefined);
    // Earlier statements of the same text become part of the transaction.
    transaction.add(this.committed);
    this.services.openTransactions.add(transaction);
    return (this.transaction = transaction);
  }

  private end(isCommitted: boolean): void {
    const { transaction, database } = this;
    if (transaction === undefined) return;
    this.transaction = undefined;
    this.services.openTransactions.delete(transaction);
    this.cursors.clear();
    if (transaction.changesSearchPath) this.names.searchPath = undefined;
    if (!isCommitted) return;
    if (transaction.changesSchema) database.forget();
    const { tags, repeats } = transaction.commit();
    this.committed = this.committed.concat(tags);
    this.repeats = this.repeats.concat(
      repeats === 'too many' ? () => this.services.applications.clear() : repeats,
    );
  }

  private invalidateCommitted(isOutcomeUnknown: boolean): Awaitable<void> {
    const { committed, repeats } = this;
    if (committed.length === 0) return;
    this.committed = [];
    this.repeats = [];
    const { applications } = this.services;
    const invalidate = (): Awaitable<void> =>
      all([applications.invalidate(committed), ...repeats.map((act) => act())]);
    if (isOutcomeUnknown) applications.repeatLater(invalidate);
    return invalidate();
  }
}

function locksTables(statement: Statement): boolean {
  const { kind } = statement;
  return (
    kind === 'lock' ||
    kind === 'schema change' ||
    (kind === 'query' && statement.locks === 'tables')
  );
}
