import { Catalog } from '../catalog/catalog.js';

/** `database` is that database's tag. */
export type Assumption =
  /** All sessions have this role, or give dates and numbers this format. */
  | readonly [kind: 'role' | 'format', database: string, value: string]
  /**
   * The name means this schema's relation, or with an empty schema none. With `isPlain`, that is
   * `public`, and the application has set no path.
   */
  | readonly [kind: 'path', database: string, name: string, schema: string, isPlain: boolean];

const MAX_PATHS = 100;
const NONE: never[] = [];

/** What the sessions of this process have shown, on one database. */
export class Seen {
  /** The tags that entries have been given, while they hold. */
  readonly given = new Map<string, Assumption>();
  private readonly paths = new Map<string, readonly string[]>();
  /** A session has set a path that we could not read, or there are very many. */
  private hasUnknownPath = false;
  /** A cached method sets the path itself, which another tenant's hit would not. */
  private isPathSetByLoads = false;
  /** The users that have sent a statement, and whose default path we are about to ask for. */
  private readonly awaited = new Set<object>();
  /** The first value of each setting, and the kinds of setting that have had a second. */
  private readonly values = { role: new Map<string, string>(), format: new Map<string, string>() };
  private readonly varying = new Set<'role' | 'format'>();
  /** The last one that was known. */
  private catalog = Catalog.EMPTY;
  private hasNews = false;

  get hasPaths(): boolean {
    return this.paths.size > 0 || this.hasUnknownPath || this.awaited.size > 0;
  }

  get hasSeveralRoles(): boolean {
    return this.varying.has('role');
  }

  useCatalog(catalog: Catalog): void {
    if (catalog !== Catalog.EMPTY) this.catalog = catalog;
  }

  /** Tells whether the path is new. It is absent if we could not read it. */
  addPath(path: readonly string[] | undefined): boolean {
    const key = path?.join('\0') ?? '';
    if (this.hasUnknownPath || (path && this.paths.has(key))) return false;
    if (path && this.paths.size < MAX_PATHS) this.paths.set(key, path);
    else this.hasUnknownPath = true;
    return (this.hasNews = true);
  }

  notePathSetByLoad(): void {
    this.hasNews ||= !this.isPathSetByLoads;
    this.isPathSetByLoads = true;
  }

  awaitPathOf(user: object, isAwaited: boolean): void {
    this.hasNews ||= isAwaited && !this.awaited.has(user);
    if (isAwaited) this.awaited.add(user);
    else this.awaited.delete(user);
  }

  addValue(kind: 'role' | 'format', name: string, value: string | undefined): void {
    const values = this.values[kind];
    if (this.varying.has(kind) || (value !== undefined && values.get(name) === value)) return;
    if (value === undefined || values.has(name)) this.varying.add(kind);
    else values.set(name, value);
    this.hasNews = true;
  }

  /** The first values, as one text. */
  valueOf(kind: 'role' | 'format'): string {
    return [...this.values[kind].keys()]
      .sort()
      .map((name) => this.values[kind].get(name))
      .join();
  }

  addAll(other: Seen): void {
    for (const [tag, assumption] of other.given) this.given.set(tag, assumption);
    for (const path of other.paths.values()) this.addPath(path);
    for (const kind of other.varying) this.varying.add(kind);
    for (const kind of ['role', 'format'] as const)
      for (const [name, value] of other.values[kind]) this.addValue(kind, name, value);
    this.hasUnknownPath ||= other.hasUnknownPath;
    this.isPathSetByLoads ||= other.isPathSetByLoads;
    this.hasNews = true;
  }

  /** The schemas whose relation the name means in some session. A path that lacks it does not count. */
  schemasOf(name: string): Set<string> {
    const all = this.catalog.schemasWith(name);
    if (this.hasUnknownPath) return all;
    return new Set(
      [...this.paths.values()].flatMap((path) => path.find((one) => all.has(one)) ?? NONE),
    );
  }

  /** Returns nothing if we cannot tell yet. */
  holds(assumption: Assumption): boolean | undefined {
    if (assumption[0] !== 'path')
      return !this.varying.has(assumption[0]) && this.valueOf(assumption[0]) === assumption[2];
    const [, , name, schema] = assumption;
    const schemas = this.schemasOf(name);
    if ([...schemas].some((one) => one !== schema)) return false;
    if (this.isPathSetByLoads && hasTwin(name, schema, this.catalog)) return false;
    const isShown = schema === '' ? this.paths.size > 0 : schemas.size > 0;
    return isShown && this.awaited.size === 0 ? true : undefined;
  }

  /** The tags that have ceased to hold since the last call. */
  takeBroken(): readonly string[] {
    if (!this.hasNews) return NONE;
    this.hasNews = false;
    const broken = [...this.given].flatMap(([tag, one]) => (this.holds(one) ? NONE : tag));
    for (const tag of broken) this.given.delete(tag);
    return broken;
  }
}

/**
 * Whether another schema has what may be another tenant's copy of the relation or the function. One copy
 * may be some migrations ahead, but `auth.users` and `public.users` have few columns in common.
 */
export function hasTwin(name: string, schema: string, catalog: Catalog): boolean {
  const own = catalog.relationsNamed(name, schema).at(0);
  if (own === undefined) return schema !== '';
  return catalog.relationsNamed(name).some((other) => {
    const sizes = [own.columns.size, other.columns.size];
    const common = [...own.columns.keys()].filter((column) => other.columns.has(column)).length;
    return other !== own && (common === Math.min(...sizes) || 2 * common > Math.max(...sizes));
  });
}
