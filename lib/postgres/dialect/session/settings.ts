import type { SessionParts } from '../../../follow/dialect.js';
import type { Ask, Connection } from '../../../follow/driver.js';
import type { Load } from '../../../follow/load.js';
import { sessionWarning } from '../../../follow/refusals.js';
import type { Awaitable } from '../../../util/awaitable.js';
import { Catalog } from '../catalog/catalog.js';
import type { Database } from '../catalog/database.js';
import type { Effects } from '../catalog/effects.js';
import { schemasIn } from '../sql/set-statements.js';
import type { AllSessions } from './all-sessions.js';
import { type Assumption, hasTwin, type Seen } from './seen.js';

/** The settings that change how a date or a number is computed or written. */
const FORMATS = /^(timezone|datestyle|intervalstyle|lc_(monetary|numeric|time))$/;
const ROLES = /^(role|session_authorization)$/;
const OPTION = /(?:-c\s*|--)([\w.-]+)=((?:\\.|\S)*)/g;

/** A `SET`, a `RESET` or a call of `set_config`. */
export interface Change {
  /** Absent if we cannot tell. */
  readonly name: string | undefined;
  /** `null` puts the default back. Absent if we cannot tell. */
  readonly value: string | null | undefined;
  readonly isLocal: boolean;
}

interface Values {
  /** With `$user` still in it. */
  readonly path: readonly string[] | 'default' | 'unknown';
  readonly role: string;
}

/** Follows one connection's role and settings, and judges whether a read depends on them. */
export class Settings {
  /** As it has connected, as its last transaction has left them, as a commit would, and as they are. */
  private readonly initial: Values;
  private committed: Values;
  private lasting: Values;
  private current: Values;
  /** It has set a role or a variable of its own. */
  private hasVariables = false;
  private hasFormat = false;
  /** Some clients set a connection up with its first statements, in the context of the load that asked for it. */
  private isNew = true;
  /** A read has used the default path while we did not know it. */
  private hasUsedDefaultPath = false;
  private wantsDefaultPath = false;
  private unjudged: { load: Load; judge: () => void }[] = [];
  /** The loads that have set these themselves. Another tenant's hit would not. */
  private readonly setUpPath = new WeakSet<Load>();
  private readonly setFormat = new WeakSet<Load>();

  constructor(
    private readonly connection: Connection,
    private readonly database: Database,
    private readonly sessions: AllSessions,
    private readonly parts: Pick<SessionParts, 'loads' | 'writes'>,
  ) {
    const role = connection.user ?? '';
    this.initial = this.lasting = this.current = { path: 'default', role };
    this.addRole(role);
    for (const [, name, value] of connection.options?.matchAll(OPTION) ?? []) {
      const setting = name.replaceAll('-', '_').toLowerCase();
      this.change({ name: setting, value: value.replace(/\\(.)/g, '$1'), isLocal: false });
    }
    this.initial = this.committed = this.current;
  }

  /** Whether a temporary table hides any other of its name. It does unless the path names `pg_temp`. */
  get prefersTemporary(): boolean {
    const { path } = this.current;
    return path !== 'unknown' && !this.pathOf(this.current)?.includes('pg_temp');
  }

  private get seen(): Seen {
    return this.sessions.of(this.database);
  }

  /** Called for each statement that does more than set something. */
  noteUse(maySetUp: () => boolean): void {
    this.isNew &&= maySetUp();
    this.addPathOfRole();
  }

  change({ name, value, isLocal }: Change, load?: Load): void {
    const { seen, initial } = this;
    const isSetUp = this.isNew && !this.connection.pool;
    const loads = value === null ? [] : [...(load?.withOuterLoads() ?? [])];
    const [isPath, isRole] = [
      (name ?? 'search_path') === 'search_path',
      ROLES.test(name ?? 'role'),
    ];
    const text = name === undefined ? undefined : value;
    const values: { -readonly [Name in keyof Values]?: Values[Name] } = {};
    if (isPath)
      values.path = text === null ? initial.path : text === undefined ? 'unknown' : schemasIn(text);
    if (isRole) {
      values.role = text === null || text === 'none' ? initial.role : (text ?? '');
      this.addRole(text === undefined ? undefined : values.role);
    }
    this.current = { ...this.current, ...values };
    if (!isLocal) this.lasting = { ...this.lasting, ...values };
    this.hasVariables ||= value !== null && (isRole || name?.includes('.') === true);

    if (isPath || isRole) {
      if (this.current.path === 'default') this.addPathOfRole();
      else this.addPath(this.pathOf(this.current));
      for (const one of isSetUp ? loads : []) this.setUpPath.add(one);
      if (
        !isSetUp &&
        loads.length > 0 &&
        (isPath || this.database.mayHaveSchema(this.current.role))
      )
        seen.notePathSetByLoad();
    }
    if (name !== undefined && value !== null && FORMATS.test(name) && !isSetUp) {
      this.hasFormat = true;
      seen.addValue('format', name, value);
      for (const one of loads) this.setFormat.add(one);
    }
  }

  /** As `DISCARD ALL` does. */
  reset(): void {
    this.lasting = this.current = this.initial;
  }

  /** Also for the transaction that the server puts around a text which has none. */
  endTransaction(isCommitted: boolean): void {
    this.current = this.lasting = this.committed = isCommitted ? this.lasting : this.committed;
  }

  close(): void {
    this.seen.awaitPathOf(this.database, false);
  }

  /** Called for a read that leaves a name to the search path, in a load or not. */
  notePathUse(shown: readonly string[] | undefined): readonly string[] | undefined {
    const path = shown ?? this.pathOf(this.current);
    if (path) this.seen.addPath(path);
    else if (this.current.path === 'default')
      this.wantsDefaultPath = this.hasUsedDefaultPath = true;
    return path;
  }

  /** The default path is asked for once, and only if there may be tenants to tell apart. */
  lookUp(ask: Ask): Awaitable<void> {
    const { database } = this;
    if (database.defaultPath || this.initial.path !== 'default') return;
    if (!this.wantsDefaultPath && !this.sessions.hasSeveral && !this.seen.hasSeveralRoles) return;
    return database.askForDefaults(ask).then(() => {
      if (database.defaultPath === undefined) return;
      this.seen.awaitPathOf(database, false);
      if (this.hasUsedDefaultPath) this.seen.addPath(this.pathOf(this.initial));
      this.addPathOfRole();
    });
  }

  /** Called when a request has ended. Its answer waits until what has ceased to hold is invalidated. */
  settle(): void {
    const { catalog, isUnreadable } = this.database;
    if (this.unjudged.length > 0 && (catalog !== Catalog.EMPTY || isUnreadable))
      for (const { judge } of this.unjudged.splice(0)) judge();
    const tags = this.seen.takeBroken();
    if (tags.length > 0) this.parts.writes.addCommitted(tags);
  }

  /** `path` is the session's search path, if the server has shown it. */
  judge(load: Load, effects: Effects, path: readonly string[] | undefined): void {
    const { seen, database } = this;
    const { catalog } = database;
    if (effects.readsSession !== undefined) this.refuse(load, effects.readsSession);
    if (catalog === Catalog.EMPTY) {
      if (database.isUnreadable) this.judgeWithoutCatalog(load);
      return;
    }
    if (effects.readsAnything && this.hasVariables)
      this.refuse(load, 'a statement that we cannot read, after a SET');
    if (effects.hasRowSecurity) {
      const cause = 'row-level security and several roles';
      this.assume(load, ['role', catalog.tag, seen.valueOf('role')], cause);
    }
    if (this.setFormat.has(load)) this.refuse(load, 'a time zone or a format that it sets');
    else if (this.hasFormat)
      this.assume(load, ['format', catalog.tag, seen.valueOf('format')], 'its time zone or format');
    if (effects.ambiguousNames.size > 0) this.judgeNames(load, effects.ambiguousNames, path);
  }

  /** For a read that cannot wait for the catalog. We go by what the sessions have shown. */
  judgeWithoutCatalog(load: Load): void {
    const { seen } = this;
    if (this.hasVariables || seen.hasPaths || seen.hasSeveralRoles) this.refuse(load, undefined);
    this.database.hasUnplannedReads = true;
  }

  /**
   * Any table may have a policy, so a read from before the catalog was known is judged once it is. If the
   * load ends earlier, as inside its caller's transaction, it is not stored.
   */
  judgeLater(load: Load, effectsOf: () => Effects): void {
    if (this.database.isUnreadable) return;
    const values = this.current;
    const done = this.parts.loads.awaitJudgement(load);
    this.wantsDefaultPath = true;
    if (!this.unjudged.at(0)?.load.isOpen)
      this.unjudged = this.unjudged.filter((one) => one.load.isOpen);
    const judge = (): void => {
      const { current } = this;
      const effects = effectsOf();
      this.current = values;
      this.judge(load, effects, undefined);
      this.current = current;
      if (effects.changesSession) this.refuse(load, undefined);
      done();
    };
    this.unjudged.push({ load, judge });
  }

  private judgeNames(
    load: Load,
    names: Iterable<string>,
    shown: readonly string[] | undefined,
  ): void {
    const { catalog } = this.database;
    const isDefault = this.current.path === 'default';
    if (this.notePathUse(shown) === undefined && isDefault) {
      this.refuse(load, undefined);
      return;
    }
    for (const name of names) {
      const [schema = ''] = this.seen.schemasOf(name);
      const isPlain = isDefault && schema === 'public';
      const cause = `its search_path, which picks "${name}"`;
      this.assume(load, ['path', catalog.tag, name, schema, isPlain], cause);
      // If the next load sets the path too, it does not do so to set a connection up.
      if (this.setUpPath.has(load) && hasTwin(name, schema, catalog)) this.refuse(load, undefined);
    }
  }

  private assume(load: Load, assumption: Assumption, cause: string): void {
    const { seen } = this;
    const holds = seen.holds(assumption);
    if (holds) this.parts.loads.assume(load, this.sessions.tagOf(assumption, seen));
    else this.refuse(load, holds === false ? cause : undefined);
  }

  /** Without a cause, we cannot tell yet. The next load will. */
  private refuse(load: Load, cause: string | undefined): void {
    const { loads } = this.parts;
    if (cause === undefined) loads.refuseForAllTenants(load, 'unknown-session');
    else loads.refuseForAllTenants(load, 'session', sessionWarning(cause));
  }

  private addPath(path: readonly string[] | undefined): void {
    const { database } = this;
    const first = path?.at(0);
    if (!this.seen.addPath(path) || first === undefined || first === this.current.role) return;
    // Another program may just have made it for a new tenant, so that more names are ambiguous now.
    if (first !== 'public' && !database.mayHaveSchema(first)) {
      database.checkSoon();
      this.parts.writes.addCommitted(database.allTags);
    }
  }

  private addRole(role: string | undefined): void {
    const { seen } = this;
    const hadSeveral = seen.hasSeveralRoles;
    seen.addValue('role', 'role', role);
    // Nobody has asked for the first role's path, which as a rule begins with `$user`.
    if (seen.hasSeveralRoles !== hadSeveral) seen.addPath([seen.valueOf('role')]);
  }

  /** With a role for each tenant, the default path may pick the tenant's schema. `public` is no tenant's. */
  private addPathOfRole(): void {
    const { seen, database, current } = this;
    if (current.path !== 'default' || !seen.hasSeveralRoles) return;
    const isOwn = (schema: string): boolean =>
      schema !== 'public' && database.mayHaveSchema(schema);
    const path = this.pathOf(current)?.filter(isOwn);
    if (path?.length) seen.addPath(path);
    if (path === undefined) seen.awaitPathOf(database, true);
  }

  private pathOf({ path, role }: Values): readonly string[] | undefined {
    const schemas = path === 'default' ? this.database.defaultPath : path;
    return schemas === 'unknown'
      ? undefined
      : schemas?.map((one) => (one === '$user' ? role : one));
  }
}
