import type { Dependencies } from '../core/dependencies.js';
import type { Refusal } from '../core/follow/follower.js';
import { now } from '../time/clock.js';
import type { Catalog } from '../postgres/dialect/catalog/catalog.js';
import type { Exchange } from '../postgres/drivers/pg/tap.js';
import { usesPrismaExtension } from './hidden-reads/prisma.js';
import { readTags, type Touched } from './sql/plan-tags.js';
import { allRowsTag, ANY_WRITE, EVERYTHING, tableTag } from './tags.js';

/** Past this many tags, a load's further reads depend on whole tables. */
const MAX_ROW_TAGS = 500;
const MAX_REMEMBERED = 100;

const NO_STATEMENT =
  "a load waited for another caller's statement, so we cannot tell which rows it read. Such " +
  'loads are not stored. Remove any other cache or batching between this method and the database.';
const NO_EXTENSION =
  'Prisma merges the statements of concurrent callers, so we cannot tell which rows a load ' +
  'read. Use the client that this returns: prisma.$extends(prismaExtension()), with ' +
  "prismaExtension from 'nestjs-cached/postgres'.";

class LoadState {
  /** The statements that are running for it or for a load inside it, and how many of them read. */
  running = 0;
  reading = 0;
  /** How many of them may wait for the lock on a row. */
  locking = 0;
  waitingForPool = 0;
  /** The tables of each of its own reads. */
  readonly reads = new Set<string>();
  refusal: string | undefined;
}

/** What the earlier loads of one method or loader have done. */
class Origin {
  /** One has sent a statement that reads. */
  readsDatabase = false;
  /** One has ended with no sign of the database, and none has ended with one since. */
  needsNoDatabase = false;
  /** By the tables of one statement, the tables that other statements of the same loads have read. */
  readonly companions = new Map<string, Set<string>>();
  /** The tags of all the tables that they have read. */
  usualTags: Set<string> | undefined;
}

/**
 * What the running loads have sent. A load's rows may also come by a statement that was sent in another
 * caller's context, as with DataLoader, or earlier, as with an identity map. `review` looks for the
 * signs of that.
 */
export class Loads {
  private readonly origins = new Map<string, Origin>();
  /** Set while the code that an answer with rows has resumed is running. */
  private answeredAt: number | undefined;
  /** When Prisma last read without the extension, maybe for any of the loads that were running. */
  private mergedAt = -Infinity;

  sent(exchange: Exchange): void {
    const { load, statements = [] } = exchange;
    const isPrisma = statements.some((one) => one.kind === 'query' && one.query.isPrismaRead);
    if (isPrisma && !usesPrismaExtension(load)) this.mergedAt = now();
    if (load === undefined) return;
    if (isRead(exchange)) this.originOf(load).readsDatabase = true;
    count(exchange, 1);
  }

  ended(exchange: Exchange): void {
    count(exchange, -1);
  }

  /** Called just before the application gets an answer with rows. */
  answering(): void {
    const isFirst = this.answeredAt === undefined;
    this.answeredAt = now();
    // A tick that is queued from a microtask runs once all microtasks have.
    if (isFirst)
      void Promise.resolve().then(() => process.nextTick(() => (this.answeredAt = undefined)));
  }

  waitsForPool(load: Dependencies, change: number): void {
    for (const one of load.withOuterLoads()) stateOf(one).waitingForPool += change;
  }

  /** What a load is waiting for, if that is known. */
  waitOf(
    load: Dependencies,
  ): 'pool' | 'locking statement' | 'statement' | 'no database' | undefined {
    const state = load.followerState as LoadState | undefined;
    if (state?.waitingForPool) return 'pool';
    if (state?.running) return state.locking > 0 ? 'locking statement' : 'statement';
    return this.originOf(load).needsNoDatabase && !state ? 'no database' : undefined;
  }

  /** Makes the load depend on what one of its statements has read, and returns the tags. */
  read(load: Dependencies, touched: Touched[] | 'anything', catalog: Catalog): string[] {
    const tags =
      touched === 'anything' ? [ANY_WRITE] : readTags(touched, load.tags.size < MAX_ROW_TAGS);
    tags.push(catalog.tag, EVERYTHING);
    load.add(tags);
    const usual = (this.originOf(load).usualTags ??= new Set([EVERYTHING])).add(catalog.tag);
    if (touched === 'anything' || usual.size > MAX_REMEMBERED) usual.add(ANY_WRITE);
    else for (const { table } of touched) usual.add(table.tag);
    if (touched !== 'anything' && touched.length > 0)
      stateOf(load).reads.add(touched.map(({ table }) => table.name).join('\0'));
    return tags;
  }

  refuse(load: Dependencies, reason: string): void {
    for (const one of load.withOuterLoads()) stateOf(one).refusal ??= reason;
  }

  review(load: Dependencies): Refusal | undefined {
    const state = load.followerState as LoadState | undefined;
    const origin = this.originOf(load);
    if (load.startedAt <= this.mergedAt && !usesPrismaExtension(load))
      return { reason: NO_EXTENSION };
    if (state?.refusal !== undefined) return { reason: state.refusal };
    // We do not know yet what that statement reads.
    if (state?.reading) load.keepPrivate();
    if (load.tags.has(EVERYTHING)) {
      origin.needsNoDatabase = false;
      if (state && origin.readsDatabase) addUsualTables(load, state.reads, origin.companions);
      return undefined;
    }
    if (load.isPrivate) return undefined;
    // A load that an answer to somebody else's statement has resumed was waiting for that statement.
    const wasResumed = this.answeredAt !== undefined && load.startedAt < this.answeredAt;
    if (wasResumed) return { reason: NO_STATEMENT };
    if (origin.readsDatabase) {
      // It may just have returned early. An entry that is built on it follows all its usual tables.
      load.add(origin.usualTags ?? [ANY_WRITE, EVERYTHING]);
      return {};
    }
    origin.needsNoDatabase = true;
    return undefined;
  }

  private originOf({ origin: name }: Dependencies): Origin {
    let origin = this.origins.get(name);
    if (origin === undefined) this.origins.set(name, (origin = new Origin()));
    return origin;
  }
}

function stateOf(load: Dependencies): LoadState {
  load.followerState ??= new LoadState();
  return load.followerState as LoadState;
}

function count(exchange: Exchange, change: number): void {
  if (exchange.load === undefined) return;
  const reading = isRead(exchange) ? change : 0;
  const locking = locksRows(exchange) ? change : 0;
  for (const load of exchange.load.withOuterLoads()) {
    const state = stateOf(load);
    state.running += change;
    state.reading += reading;
    state.locking += locking;
  }
}

function isRead({ statements }: Exchange): boolean {
  return (
    statements?.some((one) =>
      one.kind === 'query' ? one.isSelect : one.kind === 'execute' || one.kind === 'fetch',
    ) ?? true
  );
}

function locksRows({ statements = [] }: Exchange): boolean {
  return statements.some((one) => one.kind === 'query' && (!one.isSelect || one.locks));
}

/**
 * If earlier loads read the authors whenever they read an article, and this one shows only the article,
 * it may have got the author by another way. So it depends on the whole table of authors.
 */
function addUsualTables(
  load: Dependencies,
  reads: ReadonlySet<string>,
  companions: Map<string, Set<string>>,
): void {
  for (const read of reads) {
    let usual = companions.get(read);
    for (const table of usual ?? [])
      if (!load.tags.has(allRowsTag(table))) load.add([tableTag(table)]);
    if (reads.size === 1 || reads.size > MAX_REMEMBERED) continue;
    usual ??= new Set();
    if (companions.size < MAX_REMEMBERED) companions.set(read, usual);
    for (const other of reads) {
      if (other !== read && usual.size < MAX_REMEMBERED)
        for (const table of other.split('\0')) usual.add(table);
    }
  }
}
