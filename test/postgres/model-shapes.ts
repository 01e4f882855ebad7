import type { Shapes } from '../follow/subject.js';

const IDS = [1, 2, 3];

const READS = [
  ...IDS.flatMap((id) => [
    `select name, team from users where id = ${id}`,
    `select id, name from users where email = 'e${id}'`,
    `select a.id, title, u.id as u, name from articles a left join users u on u.id = a.author where a.id = ${id}`,
    `select c.*, (select name from users u where u.id = c.editor) from comments c where c.id = ${id}`,
    `select body, editor from comments where id = ${id}`,
    `select note from events where id = ${id} and region = 'eu'`,
    `select nested_bio(${id})`,
    `select id, body from comments where article = ${id} order by id`,
    `select count(*) from comments where article = ${id}`,
    `select id, title from articles where author = ${id} order by title, id limit 1 offset ${id % 2}`,
    `select a.id, c.id as c, body from articles a left join comments c on c.article = a.id where a.id = ${id} order by c.id`,
    `select c.id, editor, name from comments c join users u on u.id = editor where article = ${id} order by c.id`,
  ]),
  'select id, name from users where id in (1, 3) order by id',
  'select id, title from articles order by title, id limit 2',
  'select * from short_bylines order by id',
  `select n from stats where name = 'comments'`,
  'with c as (select article from comments) select count(*) from c',
  'select name from other.users where id = 1',
];

const WRITES: ((a: number, b: number, text: string) => string)[] = [
  (a, _, text) => `update users set name = '${text}' where id = ${a}`,
  (a, _, text) => `update users set name = '${text}' where email = 'e${a}' returning id`,
  (a, b) => `update users set email = 'e${b}' where id = '0${a}'`,
  (a, b) => `update users set id = ${b} where id = ${a}`,
  (a) => `delete from users where id = ${a}`,
  (a, _, text) =>
    `insert into users values (${a}, null, '${text}') on conflict (id) do update set name = excluded.name`,
  (a, _, text) =>
    `merge into users using (select) s on id = ${a} when not matched then insert values (${a}, null, '${text}')`,
  (a, b, text) =>
    `insert into articles values (${a}, null, '${text}', ${b}) on conflict (id) do update set author = ${b}`,
  (a, b, text) =>
    `insert into comments values (${a}, ${b}, '${text}', ${a}) on conflict do nothing`,
  (a) => `with gone as (delete from comments where id = ${a} returning id) select * from gone`,
  (a, b) => `update comments set article = ${b} where id = ${a}`,
  (a, _, text) => `update comments set body = '${text}' where article = ${a}`,
  (a) => `delete from comments where id = ${a} returning *`,
  (a) => `delete from articles where id = ${a}`,
  (a, _, text) => `select set_bio(${a}, '${text}')`,
  (a, _, text) => `call retitle(${a}, '${text}')`,
  (a, _, text) =>
    `update names set name = '${text}' where id = ${a}; update other.users set name = '${text}'`,
  (a, _, text) =>
    `insert into events_eu values (${a}, 'eu', '${text}') on conflict (id, region) do update set note = '${text}'`,
  (a) => `update events set region = 'us' where id = ${a}`,
];

/** The model's reads and writes on the tables of schema.ts. */
export const SHAPES: Shapes = {
  reads: READS,
  writes: WRITES,
  isExpected: (error) => /^(23|25P02|40|55P03)/.test((error as { code?: string }).code ?? ''),
  readAll: (on) => on.run(READS.join(';')),
};
