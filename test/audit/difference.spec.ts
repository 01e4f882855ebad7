import { expect, it } from '@jest/globals';
import { findDifference } from '../../lib/core/audit/difference.js';
import { outlineOf } from '../../lib/core/audit/outline.js';
import { pathText } from '../../lib/core/audit/path-text.js';

function pathOf(cached: unknown, first: unknown, second = first) {
  const fresh = [outlineOf(first), outlineOf(second)] as const;
  const steps = findDifference({ cached: outlineOf(cached), fresh });
  return steps && pathText(steps, [fresh[0], outlineOf(['carol'])]);
}
const cyclic = (n: number) => {
  const parent = { children: [] as object[] };
  parent.children.push({ parent, n });
  return parent;
};

it.each<[string, (n: number) => unknown, string]>([
  ['a primitive', (n) => n, ''],
  ['a longer list', (n) => ({ items: Array<number>(n).fill(0) }), 'items'],
  ['a flag that moved to another item', (n) => [1, 2].map((id) => ({ id, main: id === n })), '[]'],
  ['a date', (n) => ({ born: new Date(n) }), 'born'],
  ['bytes', (n) => ({ photo: Buffer.of(n) }), 'photo'],
  ['a Set', (n) => new Set([n]), '[]'],
  ['a cycle', cyclic, 'children[].n'],
  ['a Map, without its key', (n) => new Map([['alice', { age: n }]]), '[].value.age'],
  ['a dictionary by address', (n) => ({ by: { 'a@b.c': { age: n } } }), 'by.*.age'],
  ['a dictionary by id', (n) => ({ 17: n }), '*'],
  ['a dictionary of records', (n) => ({ alice: { age: n }, bob: { age: 1 } }), '*.age'],
  ['a key that is an argument', (n) => ({ carol: n }), '*'],
  ['a key that is in the result', (n) => ({ dave: { name: 'dave', age: n } }), '*.age'],
  ['a new key', (n) => ({ scores: n === 1 ? {} : { erin: 1 } }), 'scores'],
])('gives the path to a difference in %s', (_name, make, path) => {
  expect(pathOf(make(1), make(2))).toBe(path);
  expect(pathOf(make(1), make(1))).toBeUndefined();
  expect(pathOf(make(1), make(2), make(1))).toBeUndefined();
});

it('finds a difference among items that are shuffled and carry a clock', () => {
  const rows = (at: number, price: number, ids: number[]) =>
    ids.map((id) => ({ id, at, price: id * price }));
  expect(pathOf(rows(1, 1, [1, 2]), rows(2, 1, [2, 1]), rows(3, 1, [2, 1]))).toBeUndefined();
  expect(pathOf(rows(1, 1, [1, 2]), rows(2, 5, [2, 1]), rows(3, 5, [1, 2]))).toBe('[].price');
});

it('takes a value and its JSON for equal', () => {
  const value = { at: new Date(0), missing: undefined };
  expect(pathOf(JSON.parse(JSON.stringify(value)), value)).toBeUndefined();
});
