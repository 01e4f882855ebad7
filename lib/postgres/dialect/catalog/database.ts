import { now } from '../../../time/clock.js';
import { waitAtMost } from '../../../time/timeout.js';
import type { Awaitable } from '../../../util/awaitable.js';
import { type Ask, ConnectionBusyError } from '../../../follow/driver.js';
import { schemasIn } from '../sql/set-statements.js';
import { TAGS } from '../tags.js';
import { Catalog } from './catalog.js';
import { CATALOG_QUERY, type CatalogRows, VERSION_QUERY } from './queries.js';
import type { StatedFunction } from './stated-functions.js';

/** Checks take at most a hundredth of one connection's time, and come within these limits. */
const CHECK_SPACING = 100;
const MIN_CHECK_INTERVAL_MS = 250;
const MAX_CHECK_INTERVAL_MS = 1000;
const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 60_000;
/** A statement waits this long for a lookup, and then goes on with what is known. */
const MAX_WAIT_MS = 1000;

/** No SET changes `reset_val`, so behind a pooler any server connection gives the same answer. */
const DEFAULTS_QUERY = `select unnest(array[current_database()::text, reset_val])
  from pg_catalog.pg_settings where name = 'search_path'`;

export interface DatabaseListener {
  invalidate(tags: readonly string[]): Awaitable<void>;
  warn(message: string, topic?: string): void;
}

/**
 * Keeps one database's catalog up to date. Another program may change the schema, so a statement that
 * relies on the catalog first has its version checked, unless that was done a moment ago.
 */
export class Database {
  catalog = Catalog.EMPTY;
  /**
   * Together these reach every read of the database, also one from before its name was known. They
   * outlast `forget`.
   */
  allTags: readonly string[] = [TAGS.everything];
  /** The search path of a session that has not set one, with `$user` still in it. */
  defaultPath: readonly string[] | undefined;
  /** As the server names it. */
  realName: string | undefined;
  /** A load has read while the catalog was not known, so we could not see a table's policies. */
  hasUnplannedReads = false;
  private schemas: ReadonlySet<string> | undefined;
  private version: string | undefined;
  private json: string | undefined;
  private checkDueAt = 0;
  private fastestCheck = Infinity;
  private retryDelay = 0;
  private changes = 0;
  private running: Promise<void> | undefined;

  constructor(
    /** As its connections name it. Behind a pooler, the catalog may know another name. */
    readonly name: string,
    private readonly listener: DatabaseListener,
    private readonly stated: () => readonly StatedFunction[],
  ) {}

  get isUnreadable(): boolean {
    return this.retryDelay > 0;
  }

  /** Whether the schema has a relation or a function. While the catalog is not known, any may. */
  mayHaveSchema(name: string): boolean {
    return this.schemas?.has(name) ?? true;
  }

  /** The connection must not have asked for a path as it connected. It never rejects. */
  async askForDefaults(ask: Ask): Promise<void> {
    const asked = ask(DEFAULTS_QUERY).then(
      ([name, path]) => {
        this.realName = name;
        this.defaultPath = schemasIn(path);
      },
      (error: unknown) => {
        if (!(error instanceof ConnectionBusyError)) this.defaultPath = ['$user', 'public'];
      },
    );
    await waitAtMost(MAX_WAIT_MS, asked);
  }

  /** `isInDoubt` says that a statement had a name which the catalog lacks. It never rejects. */
  refresh(ask: Ask, isInDoubt: boolean): Promise<void> | undefined {
    const isDue = now() >= this.checkDueAt || (isInDoubt && this.retryDelay === 0);
    // If another connection's check finds a change, it invalidates everything, so we need not wait.
    if (this.running ? !isInDoubt : !isDue) return undefined;
    this.running ??= this.check(ask).finally(() => (this.running = undefined));
    return waitAtMost(MAX_WAIT_MS, this.running);
  }

  /** Called when this process has changed the schema. */
  forget(): void {
    this.changes++;
    this.catalog = Catalog.EMPTY;
    this.version = this.json = this.schemas = undefined;
    this.checkSoon();
  }

  checkSoon(): void {
    if (this.retryDelay === 0) this.checkDueAt = 0;
  }

  private async check(ask: Ask): Promise<void> {
    const { changes } = this;
    const startedAt = now();
    try {
      if (this.version === undefined || !(await this.isCurrent(ask))) {
        const [version, json] = (await ask(CATALOG_QUERY)).slice(-2);
        if (changes === this.changes) await this.replace(version, json);
      }
      if (changes !== this.changes) return;
      const spacing = Number.isFinite(this.fastestCheck) ? this.fastestCheck * CHECK_SPACING : 0;
      this.retryDelay = 0;
      this.checkDueAt =
        startedAt + Math.min(Math.max(spacing, MIN_CHECK_INTERVAL_MS), MAX_CHECK_INTERVAL_MS);
    } catch (error) {
      if (!(error instanceof ConnectionBusyError)) this.failed(error);
    }
  }

  private async isCurrent(ask: Ask): Promise<boolean> {
    const startedAt = now();
    const [version] = await ask(VERSION_QUERY);
    this.fastestCheck = Math.min(this.fastestCheck, now() - startedAt);
    return version === this.version;
  }

  private replace(version: string, json: string): Awaitable<void> {
    const previous = this.json;
    this.version = version;
    if (json === previous) return;
    this.json = json;
    const rows = JSON.parse(json) as CatalogRows;
    this.catalog = new Catalog(rows, this.stated());
    this.realName = rows.database;
    this.schemas = new Set([...rows.relations, ...rows.functions].map(({ schema }) => schema));
    this.allTags = this.catalog.tags.widest;
    // Since the schema changed, reads and writes have been given the tags of the old one.
    if (previous !== undefined) return this.listener.invalidate(this.allTags);
    if (this.hasUnplannedReads && this.catalog.hasRowSecurity)
      return this.listener.invalidate([TAGS.anyWrite]);
  }

  private failed(error: unknown): void {
    this.forget();
    this.retryDelay = Math.min(this.retryDelay * 2 || FIRST_RETRY_MS, MAX_RETRY_MS);
    this.checkDueAt = now() + this.retryDelay;
    this.listener.warn(
      `postgres() could not read the database's catalog: ${error instanceof Error ? error.message : String(error)}. Until it can, every ` +
        'write invalidates every entry that read the database. Let the user read pg_catalog.',
      'postgres catalog',
    );
  }
}
