import type { SessionParts } from '../../../follow/dialect.js';
import type { Connection } from '../../../follow/driver.js';
import type { Load } from '../../../follow/load.js';
import { sessionWarning } from '../../../follow/refusals.js';
import { Catalog } from '../catalog/catalog.js';
import type { Database } from '../catalog/database.js';
import type { Effects } from '../catalog/effects.js';
import type { AllSessions, Assumption, Seen } from './all-sessions.js';

/** The settings that change how a date or a number is computed or written. */
const FORMATS = new Set([
  'timezone',
  'datestyle',
  'intervalstyle',
  'lc_monetary',
  'lc_numeric',
  'lc_time',
]);
const OPTION = /(?:-c\s*|--)([\w.-]+)=((?:\\.|\S)*)/g;

/** A `SET`, a `RESET` or a call of `set_config`. */
export interface Change {
  /** Absent if we cannot tell. */
  readonly name: string | undefined;
  /** `null` puts the default back. Absent if we cannot tell. */
  readonly value: string | null | undefined;
  readonly isLocal: boolean;
}

/** Follows one connection's role and settings, and judges whether a read depends on them. */
export class Settings {
  /** Whether the application has set the search path: for the session, and for its transaction. */
  private hasPath = false;
  private hasLocalPath = false;
  /** It has set a role, a path or a variable of its own. */
  private isCustomized = false;
  private hasFormat = false;
  /** Some clients set a connection up with its first statements, in the context of the load that asked for it. */
  private isNew = true;
  /** The loads that have set the path or a format themselves. Another tenant's hit would not. */
  private readonly setPath = new WeakMap<Load, 'maybe to set up' | 'for itself'>();
  private readonly setFormat = new WeakSet<Load>();
  private readonly seen: Seen;

  constructor(
    private readonly connection: Connection,
    private readonly database: Database,
    private readonly sessions: AllSessions,
    private readonly parts: Pick<SessionParts, 'loads' | 'writes'>,
  ) {
    this.seen = sessions.of(database);
    this.drop(this.seen.addValue('role', 'role', connection.user ?? ''));
    for (const [, name, value] of connection.options?.matchAll(OPTION) ?? []) {
      const setting = name.replaceAll('-', '_').toLowerCase();
      this.change(
        { name: setting, value: value.replace(/\\(.)/g, '$1'), isLocal: false },
        undefined,
      );
    }
  }

  /** Called for each statement that does more than set something. */
  noteUse(): void {
    this.isNew = false;
  }

  change({ name, value, isLocal }: Change, load: Load | undefined): void {
    const { seen } = this;
    const isSetUp = this.isNew && !this.connection.pool;
    const loads = [...(load?.withOuterLoads() ?? [])];
    if (name === undefined || name === 'search_path') {
      if (isLocal) this.hasLocalPath = value !== null;
      else this.hasPath = value !== null;
    }
    if (value === null) return;
    this.isCustomized ||= /\.|^(search_path|role|session_authorization)$/.test(name ?? '.');
    if (name === undefined || name === 'search_path') {
      this.drop(seen.addPath(name && value !== undefined ? this.schemasIn(value) : undefined));
      for (const one of loads) this.setPath.set(one, isSetUp ? 'maybe to set up' : 'for itself');
    }
    if (name === undefined || name === 'role' || name === 'session_authorization')
      this.drop(seen.addValue('role', 'role', name && value));
    if (name !== undefined && FORMATS.has(name) && !isSetUp) {
      this.hasFormat = true;
      this.drop(seen.addValue('format', name, value));
      for (const one of loads) this.setFormat.add(one);
    }
  }

  endTransaction(): void {
    this.hasLocalPath = false;
  }

  /** `path` is the session's search path, if that is known. */
  judge(load: Load, effects: Effects, path: readonly string[] | undefined): void {
    const { seen } = this;
    const { catalog } = this.database;
    if (effects.readsSession !== undefined) this.refuse(load, effects.readsSession);
    if (catalog === Catalog.EMPTY) {
      if (this.isCustomized || seen.varying.size > 0) this.refuse(load, undefined);
      this.database.hasUnplannedReads = true;
      return;
    }
    if (effects.readsAnything && this.isCustomized)
      this.refuse(load, 'a statement that we cannot read, after a SET');
    if (effects.hasRowSecurity)
      this.assume(load, ['role', catalog.tag], 'row-level security and several roles');
    if (this.setFormat.has(load)) this.refuse(load, 'a time zone or a format that it sets');
    else if (this.hasFormat) this.assume(load, ['format', catalog.tag], 'its time zone or format');
    if (effects.ambiguousNames.size === 0) return;

    const isDefault = !this.hasPath && !this.hasLocalPath;
    if (isDefault && path) this.database.defaultPath = path;
    const own = path ?? (isDefault ? this.database.defaultPath : undefined);
    if (own) this.drop(seen.addPath(own));
    for (const name of effects.ambiguousNames) {
      const [schema = ''] = seen.schemasOf(name, catalog);
      const cause = `its search_path, which picks the table "${name}"`;
      const setter = this.setPath.get(load);
      if (setter) this.refuse(load, setter === 'for itself' ? cause : undefined);
      else if (isDefault && !own && schema !== '') this.refuse(load, undefined);
      else this.assume(load, ['path', catalog.tag, name, schema, isDefault], cause);
    }
  }

  private assume(load: Load, assumption: Assumption, cause: string): void {
    if (this.seen.holds(assumption, this.database.catalog))
      this.parts.loads.assume(load, this.sessions.tagOf(assumption, this.database));
    else this.refuse(load, cause);
  }

  /** Without a cause, we cannot tell yet. The next load will. */
  private refuse(load: Load, cause: string | undefined): void {
    const { loads } = this.parts;
    if (cause === undefined) loads.refuseForAllTenants(load, 'unknown-session');
    else loads.refuseForAllTenants(load, 'session', sessionWarning(cause));
  }

  /** The statement that has shown an assumption to be wrong waits for the invalidation. */
  private drop(tags: readonly string[]): void {
    if (tags.length > 0) this.parts.writes.addCommitted(tags);
  }

  private schemasIn(path: string): string[] {
    return [...path.matchAll(/"((?:[^"]|"")*)"|[^\s,]+/g)].map((match) => {
      const name = match.at(1)?.replaceAll('""', '"') ?? match[0].toLowerCase();
      return name === '$user' ? (this.connection.user ?? name) : name;
    });
  }
}
