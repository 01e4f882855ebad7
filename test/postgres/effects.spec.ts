import { describe, expect, it } from '@jest/globals';
import type { Table } from '../../lib/postgres/dialect/catalog/catalog.js';
import { usePlanning } from './planning.js';

const { useSchema } = usePlanning();

const namesOf = (tables: Iterable<Table>) =>
  [...tables].map(({ tags }) => tags.name.split('.').slice(1).join('.')).sort();
const plpgsql = (name: string, body: string, options = '') =>
  `create function ${name} returns int language plpgsql ${options} as $f$ ${body} $f$;`;
/** A language that we do not read, which needs no other package. */
const OTHER_LANGUAGE = 'create language other handler plpgsql_call_handler;';

describe('a read that depends on the session', () => {
  const POLICIES = {
    by_setting: `using (v = current_setting('app.tenant'))`,
    by_user: 'using (v = current_user)',
    by_role: 'using (v = current_role)',
    by_session_user: 'using (v = session_user)',
    by_membership: `using (pg_has_role(v, 'member'))`,
    by_privilege: `using (has_table_privilege('plain', 'select'))`,
    by_function: 'using (v = auth.uid())',
    by_subquery: 'using (v in (select v from mine))',
    by_other_policy: 'using (v in (select v from by_setting))',
    by_built_sql: 'using (id = builds())',
    by_other_language: 'using (id = unread())',
    by_c: 'using (v = uuid_generate_v4()::text)',
    for_one_role: 'to pg_monitor using (true)',
  };
  const secured = (name: string, policy: string) => `
    create table ${name} (id int primary key, v text);
    alter table ${name} enable row level security; create policy p on ${name} ${policy};`;
  const effectsOf = useSchema(`
    create extension "uuid-ossp"; create schema auth; ${OTHER_LANGUAGE}
    create table plain (id int primary key, v text default current_user);
    create table "user" (id int primary key);
    create function auth.uid() returns text stable language sql as
      $$ select current_setting('request.jwt.claim.sub', true) $$;
    create function atomic() returns text stable return session_user;
    create function by_default(who text default current_user) returns text return who;
    create view mine as select * from plain where v = user;
    create view here as select current_schema;
    create view today as select current_date, current_catalog;
    ${plpgsql('builds()', `begin execute 'select 1'; return 1; end`, 'stable')}
    ${plpgsql('keyword()', 'begin return length(current_user); end')}
    ${plpgsql('version_of()', `begin return current_setting('server_version_num'); end`)}
    ${plpgsql('users()', 'begin return (select count(*) from "user", public.user u); end')}
    create function unread() returns int immutable language other as 'begin return 1; end';
    create function audit() returns trigger language plpgsql as
      $$ begin new.v := auth.uid(); perform from by_user; return new; end $$;
    create trigger audit before insert on plain for each row execute function audit();
    ${Object.entries(POLICIES)
      .map(([name, policy]) => secured(name, policy))
      .join('')}
    ${secured('published', `using (v = 'public')`)}
    create policy w on published for update using (v = current_user);
    ${secured('disabled', POLICIES.by_user)} alter table disabled disable row level security;
    create view through as select * from by_setting;`);

  it.each(Object.keys(POLICIES))('is found in the policy %s', (table) => {
    for (const sql of [`table ${table}`, `select * from ${table} where id = 1`]) {
      expect(effectsOf(sql).readsSession).toMatch(/^the policy of public\.by_|for_one_role$/);
      expect(effectsOf(sql).hasRowSecurity).toBe(true);
    }
  });

  it.each([
    ['table through', 'the policy of public.by_setting'],
    ['update by_user set v = v where id = 1 returning *', 'the policy of public.by_user'],
    ['update published set v = v where id = 1 returning *', 'the policy of public.published'],
    ['table mine', 'current_user()'],
    ['table here', 'current_schema()'],
    ['select auth.uid()', 'current_setting()'],
    ['select atomic()', 'session_user()'],
    ['select by_default()', 'current_user()'],
    ['select keyword()', 'current_user()'],
    ['select builds()', expect.stringContaining('public.builds() builds SQL')],
    [`select current_setting('app.tenant')`, 'current_setting()'],
    ['select * from plain where v = user', 'current_user()'],
    ['select current_schema', 'current_schema()'],
    ['table pg_settings', 'pg_show_all_settings()'],
    ['select pg_backend_pid()', 'pg_backend_pid()'],
    ['select inet_client_addr()', 'inet_client_addr()'],
    ['insert into plain values (1) returning auth.uid()', 'current_setting()'],
  ])('is found in %s', (sql, cause) => {
    expect(effectsOf(sql).readsSession).toEqual(cause);
  });

  it.each([
    'table plain',
    'table disabled',
    'table today',
    'select now(), current_date',
    `select current_setting('server_version')`,
    'select version_of(), users()',
    'insert into plain values (1) returning *',
  ])('is not found in %s', (sql) => {
    expect(effectsOf(sql)).toMatchObject({ readsSession: undefined, hasRowSecurity: false });
  });

  it('is not found in a policy that is the same for all who read', () => {
    expect(effectsOf('table published')).toMatchObject({
      readsSession: undefined,
      hasRowSecurity: true,
    });
  });
});

describe('a name that several schemas have', () => {
  const count = (table: string) => `begin return (select count(${table}.id) from ${table}); end`;
  const effectsOf = useSchema(`
    create schema t; create table orders (id int); create table t.orders (id int);
    create table single (id int);
    ${plpgsql('open()', count('orders'))}
    ${plpgsql('calls()', 'begin return open(); end')}
    ${plpgsql('builds()', `begin execute 'table orders'; end`)}
    ${plpgsql('by_role()', count('orders'), 'set search_path = "$user", public')}
    ${plpgsql('fixed()', 'begin return open(); end', 'set search_path = t, public')}
    ${plpgsql('qualified()', count('t.orders'))}
    create function rate() returns int return 1; create function t.rate() returns int return 2;
    ${plpgsql('only_one()', count('single'))}`);

  it.each(['open()', 'calls()', 'builds()', 'by_role()', 'fixed(), open()'])(
    'is left to the search path by %s',
    (call) => expect(effectsOf(`select ${call}`).ambiguousNames).toContain('orders'),
  );

  it('may be that of a function', () => {
    expect([...effectsOf('select rate()').ambiguousNames]).toEqual(['rate()']);
  });

  it.each(['fixed()', 'qualified()', 'only_one()', 't.rate()'])(
    'is not left to it by %s',
    (call) => {
      expect([...effectsOf(`select ${call}`).ambiguousNames]).toEqual([]);
    },
  );
});

describe('another server', () => {
  const effectsOf = useSchema(`
    create extension postgres_fdw; create extension dblink;
    create server far foreign data wrapper postgres_fdw;
    create foreign table remote (id int) server far;
    create table local (id int primary key);
    create view over as select * from remote;
    create view linked as select * from dblink('far', 'select 1') r(id int);
    create materialized view copied as select * from remote with no data;
    create table parts (id int) partition by list (id);
    create foreign table part partition of parts for values in (1) server far;
    ${plpgsql('reads()', 'begin return (select id from remote); end', 'stable')}
    ${plpgsql('builds()', `begin execute 'delete from remote'; end`)}
    ${plpgsql('sends()', `begin perform dblink_exec('far', 'delete from t'); end`, 'stable')}
    create function mirror() returns trigger language plpgsql as
      $$ begin insert into remote values (new.id); return null; end $$;
    create trigger mirror after insert on local for each row execute function mirror();`);

  it.each(['table remote', 'table over', 'table parts', 'select reads()'])(
    'is read by %s',
    (sql) => {
      expect(effectsOf(sql)).toMatchObject({ mustRun: 'remote', writesAnything: undefined });
    },
  );

  it.each([
    ['delete from remote', 'public.remote'],
    ['update over set id = 1', 'public.remote'],
    ['insert into parts values (1)', 'public.parts'],
    ['insert into local values (1)', 'public.remote'],
    ['select sends(), unknown()', 'dblink_exec()'],
    ['select builds()', 'public.builds()'],
    ['table linked', 'dblink()'],
    [`select * from dblink('far', 'delete from t returning 1') r(id int)`, 'dblink()'],
    [`select dblink_send_query('far', 'delete from t')`, 'dblink_send_query()'],
    [`select * from dblink_get_result('far') r(id int)`, 'dblink_get_result()'],
  ])('may be written to by %s', (sql, name) => {
    expect(effectsOf(sql).writesAnything).toMatchObject({
      reason: 'remote',
      cause: expect.stringContaining(name),
    });
  });

  it.each(['table copied', 'delete from local'])('is not reached by %s', (sql) => {
    expect(effectsOf(sql)).toMatchObject({ mustRun: undefined, writesAnything: undefined });
  });
});

describe('a statement that has to run', () => {
  const effectsOf = useSchema(`
    create sequence s; create table t (id serial primary key);
    create view next as select nextval('s');
    create function atomic() returns int8 return currval('s');
    ${plpgsql('source()', `begin return nextval('s'); end`)}
    ${plpgsql('tells()', 'begin notify c; end')}
    ${plpgsql('locks()', 'begin lock t; end')}
    create view held as select * from t for update;
    create view locked as select pg_try_advisory_lock(1);
    create function tell() returns trigger language plpgsql as
      $$ begin perform pg_notify('c', nextval('s')::text); return null; end $$;
    create trigger tell after insert on t execute function tell();`);

  it.each([
    [`select nextval('s')`, 'sequence'],
    [`select pg_catalog.setval('s', 1)`, 'sequence'],
    ['select lastval()', 'sequence'],
    ['table next', 'sequence'],
    ['select atomic()', 'sequence'],
    ['select source()', 'sequence'],
    [`select pg_notify('c', '')`, 'effect'],
    ['select txid_current()', 'effect'],
    ['select tells()', 'effect'],
    ['select locks()', 'lock'],
    ['table locked', 'lock'],
    ['table held', 'lock'],
    ['select random(), now()', undefined],
    ['insert into t default values returning id', undefined],
  ])('is told from one that need not: %s', (sql, why) => {
    expect(effectsOf(sql).mustRun).toBe(why);
  });
});

describe('the source of a function', () => {
  const TEMPORARY = `begin
    drop table if exists batch;
    create temp table batch (id int) on commit drop;
    create table if not exists pg_temp.more as select * from a;
    create unique index on batch (id); alter table batch add v text;
    insert into batch select id from a; analyze batch; truncate batch;
    drop table batch, pg_temp.more; end`;
  const effectsOf = useSchema(`
    create table a (id int primary key); create table b (id int references a); create table loop ();
    create table jobs ("execute" bool);
    ${plpgsql('imports()', TEMPORARY)}`);
  const block = (body: string) => `do $block$ begin ${body}; end $block$`;

  it.each(['select imports()', `do $$ ${TEMPORARY} $$`])(
    'costs nothing if it changes only temporary tables',
    (sql) => {
      const effects = effectsOf(sql);
      expect(effects).toMatchObject({ writesAnything: undefined, readsAnything: undefined });
      expect([namesOf(effects.reads), namesOf(effects.writes)]).toEqual([['public.a'], []]);
    },
  );

  it.each([
    'drop table if exists a; create temp table a ()',
    `do 'begin delete from a; end'`,
    'do language other $$ x $$',
    'perform pg_temp.f()',
    'for r in select from a for update loop refresh materialized view m; end loop',
  ])('may write to anything with: %s', (body) => {
    expect(effectsOf(block(body)).writesAnything?.reason).toBe('opaque-function');
  });

  it.each([
    ['do $$ begin do $x$ begin delete from b; end $x$; end $$', ['public.b']],
    ['do $$ begin delete from b; end $$ language plpgsql', ['public.b']],
    ['truncate a cascade', ['public.a', 'public.b']],
    ['truncate table only jobs, public.b', ['public.b', 'public.jobs']],
    ['delete from loop', ['public.loop']],
    ['/* a /* b */ execute */ delete from b', ['public.b']],
    [String.raw`perform e'\'', '\'; delete from b; perform ''`, ['public.b']],
    ['perform $é$ delete from a $é$', []],
    ['update jobs set "execute" = true', ['public.jobs']],
  ])('writes to what it names with: %s', (body, tables) => {
    const effects = effectsOf(block(body));
    expect([namesOf(effects.writes), effects.writesAnything]).toEqual([tables, undefined]);
  });
});

describe('a function whose body PostgreSQL has parsed', () => {
  const effectsOf = useSchema(`
    create table a (id int);
    create function reads() returns int return (select id from a);
    create function writes() returns int begin atomic
      with gone as (delete from a returning id) select id from gone; end;
    create function step(int, int) returns int language sql as 'select id from a';
    create aggregate total(int) (sfunc = step, stype = int);
    create view totals as select total(1);`);

  it.each([
    ['select reads()', []],
    ['select writes()', ['public.a']],
    ['table totals', []],
  ])('writes only if that body does: %s', (sql, written) => {
    const { reads, writes } = effectsOf(sql);
    expect([namesOf(reads), namesOf(writes)]).toEqual([['public.a'], written]);
  });
});

describe('a function with overloads', () => {
  const BUILDS = `begin execute 'select 1'; end`;
  const effectsOf = useSchema(`
    create schema other; create extension citext;
    ${plpgsql('f(int)', 'begin return 1; end')}
    ${plpgsql('f(int, int, int default 1)', BUILDS)}
    ${plpgsql('f(int, int, int, int, variadic int[])', BUILDS)}
    ${plpgsql('g(int)', 'begin return 1; end')}
    ${plpgsql('other.g(int)', BUILDS)}
    ${plpgsql('qualified()', 'begin return public.g(1); end')}
    ${plpgsql('pure()', BUILDS, 'immutable')} alter extension citext add function pure;
    create type rare as (n int); alter extension citext add type rare;
    create type used as (n int); alter extension citext add type used; create table t (v used);
    ${plpgsql('h(int)', 'begin return 1; end')}
    ${plpgsql('h(rare)', BUILDS)} alter extension citext add function h(rare);
    create function make() returns rare language sql as 'select 1';
    alter extension citext add function make;
    ${plpgsql('k(int)', 'begin return 1; end')}
    ${plpgsql('k(used)', BUILDS)} alter extension citext add function k(used);
    ${plpgsql('claims()', BUILDS, 'immutable')}`);

  it.each(['f(1)', 'public.g(1)', 'qualified()', 'pure()', 'h(1)'])(
    'is not opaque as %s',
    (call) => {
      expect(effectsOf(`select ${call}`).readsAnything).toBeUndefined();
    },
  );

  it.each([
    'f(1, 2)',
    'f(1, 2, 3)',
    'f(1, 2, 3, 4, 5, 6)',
    'g(1)',
    'other.g(1)',
    'claims()',
    'h(row(1)::rare)',
    'h(make())',
    'k(v) from t',
  ])('is opaque as %s', (call) =>
    expect(effectsOf(`select ${call}`).readsAnything?.reason).toBe('opaque-function'),
  );
});

describe('a function whose tables the user has stated', () => {
  const effectsOf = useSchema(`
    create schema jobs; create table jobs.queue (id int primary key);
    create table jobs.job (queue int references jobs.queue on delete cascade);
    create table a (id int); create table log (id int); create extension tablefunc;
    ${plpgsql('helper()', `begin execute 'select 1'; end`)}
    ${plpgsql('jobs.add()', 'begin insert into log values (1); return helper(); end')}
    ${plpgsql('search()', `begin execute 'select current_user'; end`, 'stable')}
    create function audit() returns trigger language plpgsql as $$ begin execute 'select 1'; end $$;
    create trigger audit after insert on a execute function audit();`);

  it('is named, with the remedy, until then', () => {
    expect(effectsOf('select search()').readsAnything).toEqual({
      reason: 'opaque-function',
      cause: 'public.search() builds SQL or changes the schema',
      remedy: expect.stringContaining(`postgres({ functions: { 'public.search': {`),
    });
  });

  it.each(['add', 'jobs.add'])('as %s touches those, and what its source names', (name) => {
    const effects = effectsOf('select jobs.add()', { [name]: { writes: ['jobs.queue'] } });
    expect(effects).toMatchObject({ readsAnything: undefined, writesAnything: undefined });
    expect(namesOf(effects.writes)).toEqual(['jobs.job', 'jobs.queue', 'public.log']);
  });

  it.each([
    ['select search()', 'search'],
    [`select * from crosstab('table a') r(id int)`, 'crosstab'],
    [`select query_to_xml('table a', true, true, '')`, 'query_to_xml'],
  ])('reads those in %s', (sql, name) => {
    const effects = effectsOf(sql, { [name]: { reads: 'a' } });
    expect([namesOf(effects.reads), effects.readsAnything]).toEqual([['public.a'], undefined]);
  });

  it('still depends on the session', () => {
    expect(effectsOf('select search()', { search: {} }).readsSession).toBe('current_user()');
  });

  it('may be that of a trigger', () => {
    const effects = effectsOf('insert into a values (1)', { audit: { writes: 'log' } });
    expect(effects.writesAnything).toBeUndefined();
    expect(namesOf(effects.writes)).toEqual(['public.log']);
  });

  it.each([
    ['select jobs.add(), helper()', { add: {} }, 'public.helper()'],
    ['select jobs.add()', { add: { writes: 'a' } }, 'public.audit()'],
    ['select jobs.add()', { add: { writes: 'jobs.queues' } }, 'no table "jobs.queues"'],
    ['select jobs.add()', { 'job.add': {} }, 'no function "job.add"'],
  ])('does not hide what else is opaque, or a wrong name: %s with %j', (sql, functions, cause) => {
    expect(effectsOf(sql, functions).writesAnything?.cause).toContain(cause);
  });
});
