import type { Applications } from '../../../follow/applications.js';
import type { Database } from '../catalog/database.js';
import { TAGS } from '../tags.js';
import { type Assumption, Seen } from './seen.js';

/*
 * A hit sends no statement, so we cannot know the session that its caller would have used. An entry
 * without a partition is therefore right only while all sessions agree on what it depends on. It gets a
 * tag that says what we assumed, and that tag is invalidated when a session shows otherwise.
 */

/** What the sessions of this process have shown, on all its databases. */
export class AllSessions {
  private readonly byName = new Map<string, Seen>();

  constructor(
    private readonly databases: { readonly size: number; values(): Iterable<Database> },
    private readonly applications: Pick<Applications, 'invalidate' | 'warn'>,
  ) {}

  /** Whether the process has connected to several addresses, or as several users. */
  get hasSeveral(): boolean {
    return this.databases.size > 1;
  }

  /** Replicas and poolers have other addresses, and tenants other users, so only the name counts. */
  of({ name, realName = name, catalog }: Database): Seen {
    const { byName } = this;
    let seen = byName.get(realName);
    if (seen === undefined) byName.set(realName, (seen = new Seen()));
    // A pooler may offer one database under a name for each tenant.
    const alias = byName.get(name);
    if (alias !== seen) {
      if (alias) seen.addAll(alias);
      byName.set(name, seen);
    }
    seen.useCatalog(catalog);
    return seen;
  }

  /** The tag for an assumption that holds now. */
  tagOf(assumption: Assumption, seen: Seen): string {
    const tag = TAGS.session + JSON.stringify(assumption);
    seen.given.set(tag, assumption);
    return tag;
  }

  /** For the tag of an entry in a shared store: whether our sessions may not be what its loader assumed. */
  contradicts(tag: string): boolean {
    for (const { given } of this.byName.values()) if (given.has(tag)) return false;
    const assumption = JSON.parse(tag.slice(TAGS.session.length)) as Assumption;
    const database = [...this.databases.values()].find(
      ({ catalog }) => catalog.tag === assumption[1],
    );
    const seen = database && this.of(database);
    const holds = seen?.holds(assumption);
    if (holds === false) {
      this.applications.warn(
        'Entries were cached under a role, a time zone or a search_path that sessions of this process ' +
          'do not have, and are dropped. If that differs by tenant, give CacheModule a "partition" ' +
          'that returns the current tenant.',
      );
      void this.applications.invalidate([tag]);
      return true;
    }
    // Unless nobody has set anything, only our next load will show what we have.
    if (holds === undefined) {
      const isPlain = assumption[0] === 'path' && assumption[4];
      if (!isPlain || [...this.byName.values()].some((one) => one.hasPaths)) return true;
    }
    if (seen && holds) this.tagOf(assumption, seen);
    return false;
  }
}
