import { AsyncLocalStorage } from 'node:async_hooks';
import { beforeAll } from '@jest/globals';
import type pg from 'pg';
import { runSql } from '../../support/postgres.js';
import { usePostgres } from '../harness.js';

export const tenant = new AsyncLocalStorage<string>();
export const partition = () => tenant.getStore();

const secured = (table: string, policy: string) => `
  create table ${table} (owner text); insert into ${table} values ('a'), ('b');
  alter table ${table} enable row level security; create policy own on ${table} using (${policy});`;

const schemaOf = (name: string) => `
  create schema ${name}; grant usage on schema ${name} to public;
  create table ${name}.items (owner text); insert into ${name}.items values ('${name}');
  grant select on ${name}.items to public;
  create function ${name}.whose() returns text stable language sql as $$ select '${name}' $$;`;

/** Each read gives the tenants whose rows it sees, as the column `owner`. */
export const TENANTS = `
  ${secured('by_setting', `owner = current_setting('app.tenant')`)}
  ${secured('by_role', 'owner = current_user')}
  ${secured('by_bypass', `owner = 'a'`)}
  create view mine as select current_user::text as owner;
  ${schemaOf('a')} ${schemaOf('b')}
  create function enter(text) returns text language sql as $$ select set_config('app.tenant', $1, true) $$;
  create function enter_schema(text) returns text language sql as
    $$ select set_config('search_path', $1, true) $$;
  create table shared (owner text); insert into shared values ('all');
  create schema auth; create table auth.users (id int, secret text, salt text);
  create table users (id int, owner text); insert into users values (1, 'all');
  create function first_of(text) returns text stable language plpgsql as
    $$ declare found text; begin execute 'select owner from ' || $1 into found; return found; end $$;
  grant select on all tables in schema public to public;`;

export const ownersIn = ({ rows }: Pick<pg.QueryResult, 'rows'>): string =>
  rows.map(({ owner }) => owner).join();

/** A database with the tenants `a` and `b`, each with a user and a schema. `app` is a user for both. */
export function useTenants() {
  const harness = usePostgres();
  let url: string;
  beforeAll(async () => {
    url = await harness.state.server.createDatabase(TENANTS);
    await runSql(
      url,
      `create role a login; create role b login; create role app login in role a, b;
       create role admin login bypassrls;
       create role of_a login; alter role of_a set search_path = a, public;
       create role of_b login; alter role of_b set search_path = b, public;`,
    );
  });
  const urlOf = (user: string) => url.replace('postgres@', `${user}@`);
  const poolOf = (user = 'app', config: pg.PoolConfig = {}) =>
    harness.newPool({ connectionString: urlOf(user), ...config });
  return { ...harness, urlOf, poolOf };
}
