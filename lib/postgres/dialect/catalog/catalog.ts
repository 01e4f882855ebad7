import type { CascadingColumn, Table as FollowedTable } from '../../../follow/sql/plan.js';
import type { DatabaseTags } from '../../../follow/tags.js';
import { WHOLE_ROW } from '../sql/assigned-fields.js';
import { type Name, namesIn, type SourceNames } from '../sql/source-names.js';
import { TAGS } from '../tags.js';
import { STAMPS } from './built-ins.js';
import { cascadingColumnOf, followedColumnsOf, keyColumnsOf } from './followed-columns.js';
import type {
  CatalogRows,
  ColumnRow,
  ForeignKeyRow,
  FunctionRow,
  ReferenceRow,
  RelationRow,
  TriggerRow,
} from './queries.js';
import type { StatedFunction } from './stated-functions.js';

/** A table, a view or anything else that a statement can name. */
export interface Relation {
  readonly oid: number;
  readonly schema: string;
  readonly name: string;
  readonly isView: boolean;
  readonly isSequence: boolean;
  readonly columns: ReadonlyMap<string, ColumnRow>;
  readonly table: Table;
}

/** What tags stand for: a relation together with its partitions, parents and heirs. */
export interface Table extends FollowedTable {
  readonly oids: readonly number[];
  /** The relation that has all its rows. Absent if we follow it only as a whole, as a view or an heir. */
  readonly root: number | undefined;
  /** Some of its rows are on another server, or in a file. */
  readonly isForeign: boolean;
  readonly hasRowSecurity: boolean;
  /** The primary key too. */
  readonly uniqueKeys: readonly (readonly string[])[];
  /** The columns that a write may change without naming them: generated, or set by a trigger. */
  readonly computedOnInsert: ReadonlySet<string>;
  readonly computedOnUpdate: ReadonlySet<string>;
  readonly triggers: readonly TriggerRow[];
  readonly references: readonly ReferenceRow[];
  /** The foreign keys that point at it. */
  readonly referencedBy: readonly ForeignKeyRow[];
}

export interface Call extends Name {
  /** How many arguments it has, if that is known. */
  readonly count?: number;
}

/** The kinds of write, each with its bit in a trigger's type. */
export const INSERT = 4;
export const DELETE = 8;
export const UPDATE = 16;
export const TRUNCATE = 32;
export const ANY_CHANGE = INSERT | DELETE | UPDATE;

/** The bits of a trigger's type that say FOR EACH ROW and BEFORE. */
const BEFORE_EACH_ROW = 0b11;

const NO_ROWS: CatalogRows = {
  database: '',
  defaultIsolation: 'unknown',
  builtInFunctions:
    'avg count json_agg json_build_object lower max min now set_config sum upper version'.split(
      ' ',
    ),
  aggregates: [],
  setFunctions: [],
  relations: [],
  foreignKeys: [],
  functions: [],
  triggers: [],
  references: [],
};

/** One database's schema at one moment. */
export class Catalog {
  /** Stands in while the schema is not known. It has no name, so every statement widens. */
  static readonly EMPTY = new Catalog(NO_ROWS);

  readonly tags: DatabaseTags;
  /** Every read of this database depends on it. */
  readonly tag: string;
  /** Whether transactions are READ COMMITTED unless they say otherwise. */
  readonly readsCommitted: boolean;
  readonly implicitCasts: readonly FunctionRow[];
  readonly hasRowSecurity: boolean;
  readonly hasForeignTables: boolean;
  /** The names that several schemas have. That of a function ends in `()`. */
  readonly ambiguousNames: ReadonlySet<string>;
  /** The names in the option `functions` that this database lacks. */
  readonly missingFunctions: readonly string[];
  private readonly stated: Index<string, StatedFunction>;
  private readonly builtInFunctions: ReadonlySet<string>;
  private readonly relationsByOid = new Map<number, Relation>();
  private readonly relationsByName: Index<string, Relation>;
  private readonly functionsByOid: ReadonlyMap<number, FunctionRow>;
  private readonly functionsByName: Index<string, FunctionRow>;
  private readonly functionsByMention: Index<string, FunctionRow>;
  private readonly references: Index<number, ReferenceRow>;
  private readonly triggers: Index<number, TriggerRow>;
  private readonly foreignKeys: Index<number, ForeignKeyRow>;
  private readonly foreignKeysFrom: Index<number, ForeignKeyRow>;
  private readonly relationRows: Index<number, RelationRow>;
  private readonly aggregates: ReadonlySet<string>;
  private readonly setFunctions: ReadonlySet<string>;
  private readonly sources = new Map<FunctionRow, SourceNames>();

  constructor(rows: CatalogRows, stated: readonly StatedFunction[] = []) {
    this.tags = TAGS.database(rows.database || undefined);
    this.tag = this.tags.name;
    this.aggregates = new Set(rows.aggregates);
    this.setFunctions = new Set(rows.setFunctions);
    this.relationRows = indexBy(rows.relations, (row) => [row.oid]);
    this.foreignKeysFrom = indexBy(rows.foreignKeys, (row) => [row.child]);
    this.readsCommitted = rows.defaultIsolation === 'read committed';
    this.implicitCasts = rows.functions.filter((row) => row.isImplicitCast);
    this.builtInFunctions = new Set(rows.builtInFunctions);
    this.functionsByOid = new Map(rows.functions.map((row) => [row.oid, row]));
    this.functionsByName = indexBy(rows.functions, (row) => row.names);
    this.functionsByMention = indexBy(rows.functions, (row) => {
      const isOverload = row.names.some((name) => this.functionsByName(name).length > 1);
      return row.rareArgument && isOverload ? [...row.mentions, row.rareArgument] : row.mentions;
    });
    this.references = indexBy(rows.references, (row) => [row.owner]);
    this.triggers = indexBy(rows.triggers, (row) => [row.relation]);
    this.foreignKeys = indexBy(rows.foreignKeys, (row) => [row.parent]);
    for (const family of familiesOf(rows.relations)) {
      const table = this.tableOf(rows.database, family);
      for (const { oid, schema, name, kind, columns } of family) {
        const byName = new Map(columns?.map((column) => [column.name, column]));
        const kinds = { isView: kind === 'v', isSequence: kind === 'S' };
        this.relationsByOid.set(oid, { oid, schema, name, ...kinds, columns: byName, table });
      }
    }
    this.relationsByName = indexBy(this.relationsByOid.values(), (relation) => [relation.name]);
    this.hasRowSecurity = rows.relations.some((row) => row.hasRowSecurity);
    this.hasForeignTables = rows.relations.some((row) => row.kind === 'f');
    const names = new Set([
      ...rows.relations.map(({ name }) => name),
      ...rows.functions.map((row) => `${row.names[0]}()`),
    ]);
    this.ambiguousNames = new Set([...names].filter((name) => this.schemasWith(name).size > 1));
    this.stated = indexBy(stated, ({ name }) => [name]);
    this.missingFunctions = stated.filter((one) => !this.hasFunction(one)).map(({ text }) => text);
  }

  relation(oid: number): Relation | undefined {
    return this.relationsByOid.get(oid);
  }

  /** Without a schema, the relations of that name in all schemas. */
  relationsNamed(name: string, schema?: string): readonly Relation[] {
    const all = this.relationsByName(name);
    return schema === undefined ? all : all.filter((relation) => relation.schema === schema);
  }

  /** The schemas that have a relation of this name, or for `name()` a function of the application. */
  schemasWith(name: string): Set<string> {
    const functions = name.endsWith('()') ? this.functionsByName(name.slice(0, -2)) : [];
    const all = [...this.relationsByName(name), ...functions.filter((row) => !row.isOfExtension)];
    return new Set(all.map(({ schema }) => schema));
  }

  /** Absent for PostgreSQL's own functions. */
  function(oid: number): FunctionRow | undefined {
    return this.functionsByOid.get(oid);
  }

  /** The functions that a call may mean. If none fits it, the catalog may be behind, so all count. */
  functionsFor({ name, schema, count }: Call): readonly FunctionRow[] {
    const all = this.functionsByName(name);
    const fitting = all.filter((row) => {
      // An operator or an aggregate has its own schema and arguments.
      if (row.names.lastIndexOf(name) > 0) return true;
      if (schema !== undefined && schema !== row.schema) return false;
      return (
        count === undefined || (count >= row.minArguments && count <= (row.maxArguments ?? count))
      );
    });
    // The others run where their rare type is mentioned. PostGIS's topology has such an ST_Simplify.
    const usual = fitting.filter((row) => row.rareArgument === null);
    if (usual.length > 0) return usual;
    return fitting.length > 0 || this.isBuiltIn(name) ? fitting : all;
  }

  /** What the option `functions` says about a function. */
  statedFor(name: string, schema: string): readonly StatedFunction[] {
    return this.stated(name).filter((one) => (one.schema ?? schema) === schema);
  }

  functionsMentionedBy(word: string): readonly FunctionRow[] {
    return this.functionsByMention(word);
  }

  isAggregate(functionName: string): boolean {
    return this.aggregates.has(functionName);
  }

  returnsSet(functionName: string): boolean {
    return this.setFunctions.has(functionName);
  }

  /** The child's column, if a delete of the parent reaches just the rows with the parent's value in it. */
  cascadingColumnOf(key: ForeignKeyRow): CascadingColumn | undefined {
    const [child, parent] = [
      this.relationRows(key.child).at(0),
      this.relationRows(key.parent).at(0),
    ];
    const table = this.relation(key.child)?.table;
    if (!child || table?.root !== key.child) return undefined;
    const column = cascadingColumnOf(key, child, parent?.columns ?? []);
    // Setting it to null is an update, which may compute other columns.
    return column?.deletes === false && table.computedOnUpdate.size > 0 ? undefined : column;
  }

  isBuiltIn(functionName: string): boolean {
    return this.builtInFunctions.has(functionName);
  }

  /** What the `BEGIN ATOMIC` body of a function uses. */
  bodyOf({ oid }: FunctionRow): ReferenceRow[] {
    return this.references(oid).filter(({ from }) => from === 'body');
  }

  sourceOf(row: FunctionRow): SourceNames {
    const names = this.sources.get(row) ?? namesIn(row.source);
    this.sources.set(row, names);
    return names;
  }

  private hasFunction({ name, schema }: Name): boolean {
    const schemas = this.functionsByName(name).map((row) => row.schema);
    if (this.isBuiltIn(name)) schemas.push('pg_catalog');
    return schema === undefined ? schemas.length > 0 : schemas.includes(schema);
  }

  private tableOf(database: string, family: readonly RelationRow[]): Table {
    const root = family.find(({ parents }) => parents.length === 0) ?? family[0];
    const oids = family.map(({ oid }) => oid);
    const triggers = oids.flatMap(this.triggers);
    // A key holds across partitions, but not across tables that only inherit.
    const keys = family.length === 1 || root.kind === 'p' ? (root.keys ?? []) : [];
    const columns = root.columns ?? [];
    const isFollowed = 'rpm'.includes(root.kind) && (family.length === 1 || root.kind === 'p');
    const keyNames = keys.find(({ primary }) => primary)?.columns ?? [];
    const primaryKey = keyColumnsOf(keyNames, root);
    const foreignKeys = isFollowed ? this.foreignKeysFrom(root.oid) : [];
    const computedOn = (kind: number): Set<string> => {
      const fired = triggers.filter(({ type }) => type & kind);
      const computed = columns.filter(
        ({ name, generated }) => generated || fired.some((one) => this.maySet(one, name)),
      );
      return new Set(computed.map(({ name }) => name));
    };
    return {
      tags: TAGS.table(`${database}.${root.schema}.${root.name}`),
      oids,
      isForeign: family.some(({ kind }) => kind === 'f'),
      hasRowSecurity: family.some((row) => row.hasRowSecurity),
      root: isFollowed ? root.oid : undefined,
      columnNumbers: new Map(columns.map(({ name, number }) => [name, number])),
      primaryKey:
        primaryKey.length > 0 && primaryKey.length === keyNames.length ? primaryKey : undefined,
      comparableColumns: isFollowed
        ? keyColumnsOf(
            columns.map(({ name }) => name),
            root,
          )
        : [],
      followedColumns: isFollowed ? followedColumnsOf(root, foreignKeys) : [],
      cascadingColumns: foreignKeys.flatMap(
        (key) =>
          cascadingColumnOf(key, root, this.relationRows(key.parent).at(0)?.columns ?? []) ?? [],
      ),
      uniqueKeys: keys.map((key) => key.columns),
      computedOnInsert: computedOn(INSERT),
      // An update that moves a row to another partition inserts it there.
      computedOnUpdate: computedOn(root.kind === 'p' ? UPDATE | INSERT : UPDATE),
      triggers,
      references: oids.flatMap(this.references).filter(({ from }) => from !== 'body'),
      referencedBy: oids.flatMap(this.foreignKeys),
    };
  }

  private maySet(trigger: TriggerRow, column: string): boolean {
    if ((trigger.type & BEFORE_EACH_ROW) !== BEFORE_EACH_ROW) return false;
    const row = this.function(trigger.function);
    if (row === undefined || (row.language === 'c' && STAMPS.has(row.names[0])))
      return Buffer.from(trigger.arguments, 'hex').toString().split('\0').includes(column);
    if (row.language !== 'plpgsql') return true;
    const { assigned } = this.sourceOf(row);
    return assigned.has(column) || assigned.has(WHOLE_ROW);
  }
}

type Index<Key, Row> = (key: Key) => readonly Row[];

function indexBy<Key, Row>(
  rows: Iterable<Row>,
  keysOf: (row: Row) => readonly Key[],
): Index<Key, Row> {
  const index = new Map<Key, Row[]>();
  for (const row of rows) {
    for (const key of keysOf(row)) if (!index.get(key)?.push(row)) index.set(key, [row]);
  }
  return (key) => index.get(key) ?? [];
}

/** Groups the relations that partitioning or inheritance connects, each group by age. */
function familiesOf(rows: readonly RelationRow[]): RelationRow[][] {
  const byOid = indexBy(rows, (row) => [row.oid]);
  const children = indexBy(rows, (row) => row.parents);
  const seen = new Set<RelationRow>();
  const families: RelationRow[][] = [];
  for (const first of rows) {
    if (seen.has(first)) continue;
    const family = new Set([first]);
    for (const row of family) {
      seen.add(row);
      for (const other of [...row.parents.flatMap(byOid), ...children(row.oid)]) family.add(other);
    }
    families.push([...family].sort((a, b) => a.oid - b.oid));
  }
  return families;
}
