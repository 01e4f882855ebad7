import { beforeAll, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { loadModule, parseSync } from 'libpg-query';
import { parameterize } from '../../lib/postgres/dialect/sql/literals.js';
import { Parser } from '../../lib/postgres/dialect/sql/parser.js';

beforeAll(() => loadModule());

/** PostgreSQL's own tree for the text, with every constant and parameter as the text of its value. */
function treeOf(text: string, values: readonly string[] = []) {
  return JSON.stringify(parseSync(text), (name, node) => {
    if (/location|stmt_len|list_(start|end)/.test(name)) return undefined;
    if (node?.ParamRef) return values[node.ParamRef.number - 1];
    const { ival, fval, sval } = node?.A_Const ?? {};
    return ival ? String(ival.ival ?? 0) : sval ? (sval.sval ?? '') : (fval?.fval ?? node);
  });
}

it('taking the values out of a text leaves its meaning as it was', () => {
  const pieces = [
    "'",
    '"',
    '=',
    ',',
    '(',
    ')',
    ' ',
    '1',
    'a',
    '$1',
    '--',
    '/*',
    ';',
    ' and ',
    '\n',
  ];
  const content = fc.array(fc.constantFrom(...pieces), { maxLength: 6 }).map((all) => all.join(''));
  const string = content.map((text) => `'${text.replaceAll("'", "''")}'`);
  const name = content.map((text) => `"x${text.replaceAll('"', '""')}"`);
  const odd = [
    ...[
      '0',
      '7',
      '007',
      '-7',
      '7.5',
      '7e2',
      '1_000',
      '0x1F',
      '99999999999',
      '7 + 1',
      'a1',
      "x'1F'",
    ],
    ...[String.raw`e'\',1)'`, '$$,1)$$', "'a'\n'b'", '1 /* ,2) */', "1 -- ',2)\n", "'7'::int"],
  ];
  const value = fc.oneof(string, name, fc.constantFrom(...odd));
  let changed = 0;
  fc.assert(
    fc.property(name, value, value, value, (table, a, b, c) => {
      for (const original of [
        `update ${table} set a = ${a} where b in (${b}, ${c})`,
        `insert into ${table} values (${a},${b}) returning ${c};`,
        `select ${a}, ${b} from ${table} where id=${c} limit 1`,
      ]) {
        const { text = original, values } = parameterize(original) ?? {};
        if (values) changed++;
        expect(treeOf(text, values)).toBe(treeOf(original));
      }
    }),
    { seed: 1, numRuns: 300 },
  );
  expect(changed).toBeGreaterThan(200);
});

it('texts that differ only in their values are parsed once', () => {
  const parsed: string[] = [];
  const parser = new Parser((text) => (parsed.push(text), parseSync(text)));
  const statements = [1, 2, 3].map((id) =>
    parser.statementsOf(`update "users" set "name" = 'O''${id}' where "id" = ${id}`),
  );
  expect(parsed).toEqual(['update "users" set "name" = $1 where "id" = $2']);
  expect(statements[2]).toMatchObject([{ kind: 'query', parameters: ["O'3", '3'] }]);
});

it.each([
  'select name::varchar(10) from users where id = 1',
  'update users set team = 1 where id = 1; update users set team = 2 where id = 2',
  'select name into copied from users where id = 1',
])('%s is parsed as it stands', (text) => {
  const statements = new Parser(parseSync).statementsOf(text);
  expect(statements).toHaveLength(text.split(';').length);
  expect(statements?.filter((statement) => 'parameters' in statement)).toEqual([]);
});
