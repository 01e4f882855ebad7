import type { Applications } from '../../../follow/applications.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Database } from '../catalog/database.js';
import { TAGS } from '../tags.js';

/*
 * A hit sends no statement, so we cannot know the session that its caller would have used. An entry
 * without a partition is therefore right only while all sessions agree on what it depends on. It gets a
 * tag that says what we assumed, and that tag is invalidated when a session shows otherwise.
 */

/** `database` is that database's tag. */
export type Assumption =
  /** All sessions have one role, or give dates and numbers one format. */
  | readonly [kind: 'role' | 'format', database: string]
  /** The name means this schema's relation. With `isDefault`, nobody had to set a path for that. */
  | readonly [kind: 'path', database: string, name: string, schema: string, isDefault: boolean];

const MAX_PATHS = 100;

/** What the sessions of this process have shown, on one database. */
export class Seen {
  readonly paths = new Map<string, readonly string[]>();
  /** A session has set a path that we could not read, or there are very many. */
  hasUnknownPath = false;
  /** The first value of each setting, and the kinds of setting that have had a second. */
  readonly values = new Map<string, string>();
  readonly varying = new Set<'role' | 'format'>();
  /** The tags that loads have been given, while they hold. */
  readonly given = new Map<string, () => boolean>();

  /** Each of these returns the tags that no longer hold. */
  addPath(path: readonly string[] | undefined): string[] {
    const key = path?.join('\0') ?? '';
    if (this.hasUnknownPath || (path && this.paths.has(key))) return [];
    if (path && this.paths.size < MAX_PATHS) this.paths.set(key, path);
    else this.hasUnknownPath = true;
    return this.takeBroken();
  }

  addValue(kind: 'role' | 'format', name: string, value: string | undefined): string[] {
    if (value !== undefined && !this.values.has(name)) this.values.set(name, value);
    if (this.varying.has(kind) || (value !== undefined && this.values.get(name) === value))
      return [];
    this.varying.add(kind);
    return this.takeBroken();
  }

  /** The schemas whose relation the name means in some session. A path that lacks it does not count. */
  schemasOf(name: string, catalog: Catalog): Set<string> {
    const all = catalog.schemasWith(name);
    if (this.hasUnknownPath) return all;
    return new Set(
      [...this.paths.values()].flatMap((path) => path.find((one) => all.has(one)) ?? []),
    );
  }

  holds(assumption: Assumption, catalog: Catalog): boolean {
    if (assumption[0] !== 'path') return !this.varying.has(assumption[0]);
    const [, , name, schema, isDefault] = assumption;
    const schemas = this.schemasOf(name, catalog);
    return schemas.size === 0 ? isDefault : schemas.size === 1 && schemas.has(schema);
  }

  private takeBroken(): string[] {
    const broken = [...this.given].flatMap(([tag, holds]) => (holds() ? [] : tag));
    for (const tag of broken) this.given.delete(tag);
    return broken;
  }
}

/** What the sessions of this process have shown, on all its databases. */
export class AllSessions {
  private readonly byName = new Map<string, Seen>();

  constructor(
    private readonly databases: { values(): Iterable<Database> },
    private readonly applications: Pick<Applications, 'invalidate' | 'warn'>,
  ) {}

  /** Replicas and poolers have other addresses, and tenants other users, so only the name counts. */
  of({ name }: Database): Seen {
    let seen = this.byName.get(name);
    if (seen === undefined) this.byName.set(name, (seen = new Seen()));
    return seen;
  }

  /** The tag for an assumption that holds now. */
  tagOf(assumption: Assumption, database: Database): string {
    const tag = TAGS.session + JSON.stringify(assumption);
    const seen = this.of(database);
    const { catalog } = database;
    if (!seen.given.has(tag)) seen.given.set(tag, () => seen.holds(assumption, catalog));
    return tag;
  }

  /** For the tag of an entry in a shared store: whether our sessions may not be what its loader assumed. */
  contradicts(tag: string): boolean {
    for (const { given } of this.byName.values()) if (given.has(tag)) return false;
    const assumption = JSON.parse(tag.slice(TAGS.session.length)) as Assumption;
    const database = [...this.databases.values()].find(
      ({ catalog }) => catalog.tag === assumption[1],
    );
    if (database === undefined) {
      const hasPaths = [...this.byName.values()].some(
        (one) => one.paths.size || one.hasUnknownPath,
      );
      return assumption[0] === 'path' && (hasPaths || !assumption[4]);
    }
    const seen = this.of(database);
    if (seen.holds(assumption, database.catalog)) {
      this.tagOf(assumption, database);
      return false;
    }
    // Our next load will show which path we have.
    if (assumption[0] === 'path' && seen.schemasOf(assumption[2], database.catalog).size === 0)
      return true;
    this.applications.warn(
      'Another process has cached results under a role, a time zone or a search_path that sessions of ' +
        'this one do not have. Those entries are dropped. If that differs by tenant, give CacheModule ' +
        'a "partition" that returns the current tenant.',
    );
    void this.applications.invalidate([tag]);
    return true;
  }
}
