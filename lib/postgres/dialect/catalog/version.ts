/* How we notice that the schema has changed. Temporary objects are no part of it, in any session. */

/** PostgreSQL's own objects have lower ids. */
export const FIRST_USER_OID = 16384;

/** Defines the lists that `isLasting` and `inLastingSchema` use. */
export const WITH_TEMPORARY = `with
  temporary_schemas as materialized (
    select oid from pg_catalog.pg_namespace where nspname ~ '^pg_(toast_)?temp_'),
  temporary_relations as materialized (
    select oid from pg_catalog.pg_class where relnamespace in (select oid from temporary_schemas))`;

export const isLasting = (relation: string): string =>
  `${relation} >= ${FIRST_USER_OID} and ${relation} not in (select oid from temporary_relations)`;

export const inLastingSchema = (schema: string, oid = 'oid'): string =>
  `${oid} >= ${FIRST_USER_OID} and ${schema} not in (select oid from temporary_schemas)`;

/** The catalogs that describe the schema, each with the condition for the rows that count. */
const ROWS = {
  pg_namespace: inLastingSchema('oid'),
  pg_class: inLastingSchema('relnamespace'),
  pg_attribute: `attnum > 0 and ${isLasting('attrelid')}`,
  pg_attrdef: isLasting('adrelid'),
  pg_constraint: inLastingSchema('connamespace'),
  pg_index: isLasting('indrelid'),
  pg_inherits: isLasting('inhrelid'),
  pg_trigger: isLasting('tgrelid'),
  pg_rewrite: isLasting('ev_class'),
  pg_policy: isLasting('polrelid'),
  pg_proc: inLastingSchema('pronamespace'),
  pg_operator: inLastingSchema('oprnamespace'),
  pg_cast: `oid >= ${FIRST_USER_OID}`,
  pg_type: inLastingSchema('typnamespace'),
  pg_enum: `(select ${inLastingSchema('typnamespace')} from pg_catalog.pg_type where oid = enumtypid)`,
};

const rowsOf = (catalog: keyof typeof ROWS): string =>
  `pg_catalog.${catalog} r where ${ROWS[catalog]}`;

const ALL_ROWS = (Object.keys(ROWS) as (keyof typeof ROWS)[])
  .map((catalog) => `select xmin from ${rowsOf(catalog)}`)
  .join(' union all ');

/**
 * Changes whenever a row of these catalogs does, since each change gives the row a new `xmin`. Many rows
 * share one, and to group them costs less than to turn each into a number.
 */
export const VERSION_QUERY = `${WITH_TEMPORARY}
  select sum(n) || '/' || sum(n * id::text::numeric)
  from (select xmin, count(*) from (${ALL_ROWS}) r group by 1) r(id, n)`;

/**
 * What can change a result, although no plan needs it. The version also changes with what cannot, such
 * as a new index or a TRUNCATE, and those must not invalidate the whole database.
 */
const DEFINITIONS = [
  `oid, relowner, relacl, relforcerowsecurity, case relkind when 'v' then reloptions end
    from ${rowsOf('pg_class')} and relkind in ('r', 'p', 'v', 'm', 'f')`,
  `attrelid, attname, atttypid, atttypmod, attcollation, attacl from ${rowsOf('pg_attribute')}
    and attrelid in (select oid from pg_class where relkind in ('r', 'p', 'v', 'm', 'f', 'c'))`,
  `ev_class, ev_action from ${rowsOf('pg_rewrite')}`,
  `polrelid, polcmd, polpermissive, polroles, polqual from ${rowsOf('pg_policy')}`,
  `to_jsonb(r) - 'prosrc' from ${rowsOf('pg_proc')}`,
  `oprname, oprnamespace, oprleft, oprright, oprcode::oid from ${rowsOf('pg_operator')}`,
  `castsource, casttarget, castfunc, castcontext from ${rowsOf('pg_cast')}`,
  `oid, typname, typnamespace from ${rowsOf('pg_type')} and typtype in ('e', 'd')`,
  `enumtypid, enumlabel, enumsortorder from ${rowsOf('pg_enum')}`,
];

/** A hash of those definitions. It needs `WITH_TEMPORARY`. */
export const DEFINITIONS_HASH = `(select sum(hashtextextended(definition, 0))::text from (${DEFINITIONS.map(
  (query) => `select d::text from (select ${query}) d`,
).join(' union all ')}) r(definition))`;
