import type { InvalidationSource, SourcedTags } from '../core/observing/invalidation-sources.js';
import type { Awaitable } from '../util/awaitable.js';
import type { Applications } from './applications.js';
import type { Connection } from './driver.js';
import type { Load } from './load.js';
import type { PendingWrites } from './pending-writes.js';
import { Transaction } from './transaction.js';

/** Past this many statements in a transaction, a miss does not name the one that caused it. */
const MAX_STATEMENTS = 1000;

export interface WritesServices {
  readonly applications: Applications;
  readonly pending: PendingWrites;
  readonly openTransactions: Set<Transaction>;
}

/** What has been committed, or may have, and the evictions that are to be repeated for it. */
export interface Committed {
  readonly tags: Set<string>;
  readonly repeats: (() => Awaitable<void>)[];
  /** Which statement each tag is from, where that is known. */
  readonly statements: SourcedTags[];
}

/** One connection's writes, from their answers to their commit. */
export class Writes {
  transaction: Transaction | undefined;
  private committed: Committed | undefined;
  private uncommitted: SourcedTags[] = [];

  constructor(
    private readonly connection: Pick<Connection, 'pool'>,
    private readonly services: WritesServices,
  ) {}

  /** Outside a transaction, the write has committed. */
  add(tags: readonly string[], source?: InvalidationSource): void {
    if (this.transaction) this.transaction.add(tags);
    else if (tags.length > 0) this.addCommitted(tags);
    const statements = this.transaction ? this.uncommitted : this.committed?.statements;
    if (source && statements && statements.length < MAX_STATEMENTS)
      statements.push({ tags, source });
  }

  begin(load: Load | undefined): Transaction {
    const { pending, openTransactions } = this.services;
    const transaction = new Transaction(load, this.connection.pool !== undefined, pending);
    // Earlier statements of the same request become part of the transaction.
    transaction.add([...(this.committed?.tags ?? [])]);
    openTransactions.add(transaction);
    return (this.transaction = transaction);
  }

  /** The `Commit` of the request that ends the transaction goes on hiding its entries. */
  end(isCommitted: boolean): void {
    const { transaction, uncommitted } = this;
    if (transaction === undefined) return;
    const { applications, pending, openTransactions } = this.services;
    this.transaction = undefined;
    this.uncommitted = [];
    openTransactions.delete(transaction);
    pending.end(transaction.hidden);
    if (!isCommitted) return;
    const { tags, repeats } = transaction.commit();
    if (tags.length > 0)
      this.addCommitted(tags, repeats === 'too many' ? [() => applications.clear()] : repeats);
    this.committed?.statements.push(...uncommitted);
  }

  takeCommitted(): Committed | undefined {
    const { committed } = this;
    this.committed = undefined;
    return committed;
  }

  addCommitted(tags: readonly string[], repeats: Committed['repeats'] = []): void {
    const committed = (this.committed ??= { tags: new Set(), repeats: [], statements: [] });
    for (const tag of tags) committed.tags.add(tag);
    for (const act of repeats) committed.repeats.push(act);
  }
}
