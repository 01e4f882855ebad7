import type { KeyType } from '../../../follow/sql/keys.js';
import { HAS_EFFECT } from './built-ins.js';
import {
  DEFINITIONS_HASH,
  FIRST_USER_OID,
  inLastingSchema,
  isLasting,
  VERSION_QUERY,
  WITH_TEMPORARY,
} from './version.js';

export { VERSION_QUERY };

/* What we ask PostgreSQL about its schema. These queries lock no table, so no migration blocks them. */

export interface CatalogRows {
  readonly database: string;
  readonly defaultIsolation: string;
  readonly builtInFunctions: readonly string[];
  readonly aggregates: readonly string[];
  readonly setFunctions: readonly string[];
  readonly relations: readonly RelationRow[];
  readonly foreignKeys: readonly ForeignKeyRow[];
  readonly functions: readonly FunctionRow[];
  readonly triggers: readonly TriggerRow[];
  readonly references: readonly ReferenceRow[];
}

export interface RelationRow {
  readonly oid: number;
  readonly schema: string;
  readonly name: string;
  /** `pg_class.relkind`: r is a table, p a partitioned table, v a view, f a foreign table, S a sequence. */
  readonly kind: string;
  readonly hasRowSecurity: boolean;
  readonly parents: readonly number[];
  readonly columns: readonly ColumnRow[] | null;
  /** The first column of each index. */
  readonly indexed: readonly string[];
  /** The primary key and the unique indexes that cover all rows. */
  readonly keys: readonly { primary: boolean; columns: readonly string[] }[] | null;
}

export interface ColumnRow {
  readonly number: number;
  readonly name: string;
  readonly type: KeyType | null;
  /** Its values are equal only if they are the same. That is not so for `citext` or `numeric`. */
  readonly isExact: boolean;
  readonly generated: boolean;
  /** An insert that leaves it out may give it a value. */
  readonly hasDefault: boolean;
}

export interface ForeignKeyRow {
  readonly child: number;
  readonly parent: number;
  readonly childColumns: readonly string[];
  readonly parentColumns: readonly string[];
  /** c is CASCADE, n is SET NULL, d is SET DEFAULT, and a and r change nothing. */
  readonly onDelete: string;
  readonly onUpdate: string;
  /** After each statement, every row has its parent. */
  readonly isEnforced: boolean;
}

export interface FunctionRow {
  readonly oid: number;
  readonly schema: string;
  /** Its own name, and those of the operators and aggregates that call it. */
  readonly names: readonly string[];
  /**
   * The words that may call it without parentheses. If it takes a row, its own name, since `users.label`
   * means `label(users)`. If it is a cast, its source type, or its target if the source is built in.
   */
  readonly mentions: readonly string[];
  /** It casts from a built-in type, even where no text asks for that. */
  readonly isImplicitCast: boolean;
  readonly isOfExtension: boolean;
  /** It has a `SET search_path` that is the same for every role. */
  readonly setsSearchPath: boolean;
  readonly minArguments: number;
  /** There is no limit for a variadic function, or for a procedure, whose call lists its results too. */
  readonly maxArguments: number | null;
  /**
   * A row type that this function of an extension takes, and that no column and no function of the
   * application has. A statement has such a value only if it names the type or calls a function for it.
   */
  readonly rareArgument: string | null;
  /** The row types that it returns. */
  readonly results: readonly string[];
  /** Its `BEGIN ATOMIC` body has an INSERT, an UPDATE, a DELETE or a MERGE. */
  readonly bodyWrites: boolean;
  readonly language: string;
  /** v is VOLATILE, s is STABLE and i is IMMUTABLE. */
  readonly volatility: string;
  readonly source: string;
}

export interface TriggerRow {
  readonly relation: number;
  readonly function: number;
  /** The bits of `pg_trigger.tgtype`. */
  readonly type: number;
  /** In hexadecimal, each followed by a zero byte. */
  readonly arguments: string;
}

/** A relation or a function that a part of the schema uses. */
export interface ReferenceRow {
  /**
   * A view's query, a rule for writes, a policy that applies to reads or only to writes, a default or a
   * check, a function's `BEGIN ATOMIC` body or default arguments, or a cast from the type of a column.
   */
  readonly from: 'view' | 'rule' | 'policy' | 'write policy' | 'default' | 'body' | 'cast';
  /** The relation that has it, or for a body the function. */
  readonly owner: number;
  readonly kind: 'relation' | 'function' | 'built-in';
  readonly oid: number;
  /** The name of a built-in function that has an effect. */
  readonly name: string | null;
}

/** The settings last only as long as the implicit transaction of this one text. */
const LIMITS = `select set_config('statement_timeout', '5s', true), set_config('jit', 'off', true);`;

const list = (query: string): string => `(select coalesce(json_agg(r), '[]') from (${query}) r)`;

const columnNames = (relation: string, numbers: string): string => `array(
  select attname from unnest(${numbers}) with ordinality n(number, place)
  join pg_attribute on attrelid = ${relation} and attnum = number order by place)`;

const COLUMNS = `
  select json_agg(json_build_object(
    'number', attnum, 'name', attname, 'generated', attgenerated <> '',
    'hasDefault', atthasdef or attidentity <> '' or declared.typdefault is not null,
    'isExact', base.oid in (16, 17, 20, 21, 23, 1082, 1083, 1114, 1184, 2950) or base.typtype = 'e'
      or (base.oid in (25, 1043) or base.oid = 1042 and atttypmod > 0) and collisdeterministic,
    'type', case
      when base.oid in (20, 21, 23) then 'integer'
      when base.oid = 2950 then 'uuid'
      when base.typtype = 'e' then 'text'
      when base.oid in (25, 1042, 1043) and collisdeterministic then 'text' end) order by attnum)
  from pg_attribute
  join pg_type declared on declared.oid = atttypid
  join pg_type base on base.oid = coalesce(nullif(declared.typbasetype, 0), declared.oid)
  left join pg_collation on pg_collation.oid = attcollation
  where attrelid = c.oid and attnum > 0 and not attisdropped`;

const KEYS = `
  select json_agg(json_build_object(
    'primary', indisprimary,
    'columns', ${columnNames('indrelid', '(indkey::int2[])[0:indnkeyatts - 1]')}) order by indexrelid)
  from pg_index
  where indrelid = c.oid and indisunique and indisvalid and indpred is null and indexprs is null`;

const RELATIONS = `
  select c.oid::int8, nspname as schema, relname as name, relkind as kind,
    relrowsecurity as "hasRowSecurity",
    array(select inhparent::int8 from pg_inherits where inhrelid = c.oid order by 1) as parents,
    array(select attname from pg_index join pg_attribute on attrelid = indrelid and attnum = indkey[0]
      where indrelid = c.oid order by attnum) as indexed,
    (${COLUMNS}) as columns, (${KEYS}) as keys
  from pg_class c join pg_namespace n on n.oid = relnamespace
  where c.oid >= ${FIRST_USER_OID} and relkind in ('r', 'p', 'v', 'm', 'f', 'S')
    and relpersistence <> 't'
  order by c.oid`;

const FOREIGN_KEYS = `
  select conrelid::int8 as child, confrelid::int8 as parent,
    ${columnNames('conrelid', 'conkey')} as "childColumns",
    ${columnNames('confrelid', 'confkey')} as "parentColumns",
    confdeltype as "onDelete", confupdtype as "onUpdate",
    convalidated and not condeferrable as "isEnforced"
  from pg_constraint where contype = 'f' and ${isLasting('conrelid')} order by oid`;

const FUNCTIONS = `
  with members as materialized (select classid, objid from pg_depend where deptype = 'e'),
  row_types as materialized (
    select t.oid, typarray, typname, (t.tableoid, t.oid) in (table members) and not exists (
      select from pg_depend
      where refclassid = t.tableoid and refobjid in (t.oid, typarray) and deptype = 'n'
        and (classid in (t.tableoid, c.tableoid) or (classid, objid) not in (table members))) as is_rare
    from pg_type t join pg_class c on c.oid = typrelid where relkind = 'c')
  select p.oid::int8, lanname as language, provolatile as volatility, prosrc as source,
    (select nspname from pg_namespace where oid = pronamespace) as schema,
    (p.tableoid, p.oid) in (table members) as "isOfExtension",
    (select min(typname::text) from row_types t where is_rare
      and t.oid = any((proargtypes::oid[])[0:pronargs - pronargdefaults - 1])) as "rareArgument",
    array(select typname from row_types t
      where array[t.oid, typarray] && (prorettype || proallargtypes) order by 1) as results,
    case when prosrc = '' then to_jsonb(p) ->> 'prosqlbody' ~ ':commandType [2-5] ' end is true
      as "bodyWrites",
    exists (select from unnest(proconfig) setting where setting ~ '^search_path=' and setting !~ '[$]user')
      as "setsSearchPath",
    pronargs - pronargdefaults as "minArguments",
    case when provariadic = 0 and prokind = 'f' then pronargs end as "maxArguments",
    proname || array(
      select oprname from pg_operator where oid >= ${FIRST_USER_OID} and oprcode = p.oid
      union select a.proname from pg_aggregate join pg_proc a on a.oid = aggfnoid
      where aggfnoid::oid >= ${FIRST_USER_OID} and p.oid in (aggtransfn, aggfinalfn)) as names,
    array(
      select proname from pg_type t left join pg_class c on c.oid = typrelid
      where t.oid = proargtypes[0] and (typtype = 'p' or relkind <> 'c')
      union select typname from pg_cast join pg_type t
        on t.oid = case when castsource < ${FIRST_USER_OID} then casttarget else castsource end
      where castfunc = p.oid) as mentions,
    p.oid in (select castfunc from pg_cast where castcontext <> 'e' and castsource < ${FIRST_USER_OID})
      as "isImplicitCast"
  from pg_proc p join pg_language l on l.oid = prolang
  where ${inLastingSchema('pronamespace', 'p.oid')} order by p.oid`;

const TRIGGERS = `
  select tgrelid::int8 as relation, tgfoid::int8 as function, tgtype as type,
    encode(tgargs, 'hex') as arguments
  from pg_trigger where not tgisinternal and ${isLasting('tgrelid')} order by oid`;

const POLICY_KIND = `case when polcmd in ('r', '*') then 'policy' else 'write policy' end`;
const RULE_KIND = `case ev_type when '1' then 'view' else 'rule' end`;

/** The trees that PostgreSQL has stored, as text. `prosqlbody` is absent before PostgreSQL 14. */
const EXPRESSIONS = `
  select ${RULE_KIND}, ev_class, ev_action::text from pg_rewrite where ev_class >= ${FIRST_USER_OID}
  union all select ${POLICY_KIND}, polrelid, polqual::text from pg_policy
  union all select 'write policy', polrelid, polwithcheck::text from pg_policy
  union all select 'default', adrelid, adbin::text from pg_attrdef
  union all select 'body', oid, proargdefaults::text from pg_proc where oid >= ${FIRST_USER_OID}
  union all select 'body', oid, to_jsonb(p) ->> 'prosqlbody' from pg_proc p where prosrc = ''`;

/** How a stored tree spells CURRENT_ROLE, CURRENT_USER, USER, SESSION_USER and CURRENT_SCHEMA. */
const KEYWORDS = `values ('9|10|11', 'current_user'), ('12', 'session_user'), ('14', 'current_schema')`;

/**
 * pg_depend leaves out PostgreSQL's own objects, so these come from the expressions. A keyword, a read of
 * pg_settings, a FOR UPDATE and a policy's roles each count as a function with the same effect.
 */
const BUILT_INS = `
  with expressions("from", owner, tree) as materialized (${EXPRESSIONS})
  select "from", owner, proname::text
  from expressions, unnest(string_to_array(tree, '{FUNCEXPR :funcid ')) piece, pg_proc
  where oid < ${FIRST_USER_OID} and proname ~ '${HAS_EFFECT}' and oid::text = split_part(piece, ' ', 1)
  union select "from", owner, name from expressions, (${KEYWORDS}) keyword(numbers, name)
  where strpos(tree, 'SQLVALUEFUNCTION') > 0 and tree ~ ('SQLVALUEFUNCTION :op (' || numbers || ') ')
  union select "from", owner, 'pg_show_all_settings' from expressions
  where strpos(tree, ':relid ' || 'pg_catalog.pg_settings'::regclass::oid || ' ') > 0
  union select "from", owner, 'pg_advisory_lock' from expressions
  where strpos(tree, ':hasForUpdate true') > 0
  union select ${POLICY_KIND}, polrelid, 'current_user' from pg_policy where polroles <> '{0}'`;

/** pg_depend cannot tell whether a policy reads its own table, so its tables come from its expression. */
const REFERENCES = `select * from (
  select "from", owner::int8, coalesce(oprcode::oid, refobjid)::int8 as oid,
    case refclassid when 'pg_class'::regclass then 'relation' else 'function' end as kind, null as name
  from (
    select ${RULE_KIND}, ev_class, tableoid, oid from pg_rewrite
    union all select ${POLICY_KIND}, polrelid, tableoid, oid from pg_policy
    union all select 'default', adrelid, tableoid, oid from pg_attrdef
    union all select 'default', conrelid, tableoid, oid from pg_constraint where contype = 'c'
    union all select 'default', attrelid, t.tableoid, t.oid
      from pg_attribute join pg_type t on t.oid = atttypid where typdefaultbin is not null
    union all select 'body', oid, tableoid, oid from pg_proc
  ) part("from", owner, class, id)
  join pg_depend on classid = class and objid = id
  left join pg_operator o on refclassid = o.tableoid and refobjid = o.oid
  where id >= ${FIRST_USER_OID} and (refclassid in ('pg_proc'::regclass, 'pg_operator'::regclass)
    or refclassid = 'pg_class'::regclass and "from" in ('view', 'rule', 'body'))
  union select ${POLICY_KIND}, polrelid::int8, found[1]::int8, 'relation', null
  from pg_policy, regexp_matches(polqual::text, ':relid ([0-9]+)', 'g') found
  union select 'cast', attrelid::int8, castfunc::int8, 'function', null
  from pg_cast join pg_attribute on atttypid = castsource join pg_class c on c.oid = attrelid
  where castsource >= ${FIRST_USER_OID} and relkind not in ('i', 'I')
  union select "from", owner::int8, 0, 'built-in', name from (${BUILT_INS}) used("from", owner, name)
  ) reference
  where case "from"
    when 'body' then owner::oid in (select oid from pg_proc where ${inLastingSchema('pronamespace')})
    else ${isLasting('owner::oid')} end
  order by 1, 2, 3, 4, 5`;

/** Its last two rows are the version and the catalog, in that order. */
export const CATALOG_QUERY = `${LIMITS} ${VERSION_QUERY}; ${WITH_TEMPORARY} select json_build_object(
  'definitions', ${DEFINITIONS_HASH},
  'database', current_database(),
  'defaultIsolation', (select reset_val from pg_settings where name = 'default_transaction_isolation'),
  'builtInFunctions', array(select distinct proname from pg_proc where oid < ${FIRST_USER_OID} order by 1),
  'aggregates', array(select distinct proname from pg_proc where prokind = 'a' order by 1),
  'setFunctions', array(select distinct proname from pg_proc
    where proretset and pronamespace::regnamespace::text !~ '^pg_temp' order by 1),
  'relations', ${list(RELATIONS)},
  'foreignKeys', ${list(FOREIGN_KEYS)},
  'functions', ${list(FUNCTIONS)},
  'triggers', ${list(TRIGGERS)},
  'references', ${list(REFERENCES)})`;

export const SEARCH_PATH_QUERY = 'select to_json(current_schemas(false))';
