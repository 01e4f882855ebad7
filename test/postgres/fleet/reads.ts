export const SCHEMA = `
  create table users (id int primary key, team int, name text);
  create index on users (team);
  create table log (line text);
  insert into users values (1, 1, 'Ann'), (2, 2, 'Bob');
  create function name_of(int) returns text stable language plpgsql as $$
    declare name text;
    begin execute 'select name from users where id = ' || $1 into name; return name; end $$;
  create function run(text) returns void language plpgsql as 'begin execute $1; end'`;

/** Each shows the name of user 1. */
export const READS: Record<string, string> = {
  key: 'select name from users where id = 1',
  list: 'select id, name from users where team = 1',
  opaque: 'select name_of(1) as name',
};

export const WAYS = ['method', 'route', 'getOrLoad'] as const;

export type Way = (typeof WAYS)[number];
