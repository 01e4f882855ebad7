import { EventEmitter } from 'node:events';
import { isDeepStrictEqual, types } from 'node:util';
import { runInNewContext } from 'node:vm';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { MAX_BYTES, MAX_DEPTH, MAX_ITEMS } from '../../../lib/values/serializer/tree.js';
import { openSerializer } from '../../support/serializer.js';

const { encode, decode, roundTrip, refusalOf } = openSerializer();

const sparse = (length: number, items: object): unknown[] =>
  Object.assign(new Array(length), items);
const nested = (depth: number, wrap: (inner: unknown) => unknown): unknown =>
  Array.from({ length: depth }).reduce(wrap, 1);

describe('a stored value', () => {
  afterEach(() => void jest.useRealTimers());

  it('comes back equal, whatever it is made of', () => {
    const text = fc.string({ unit: fc.nat(0xffff).map((code) => String.fromCharCode(code)) });
    const key = fc.oneof(
      text,
      fc.constantFrom('__proto__', 'constructor', 'toJSON', 'hasOwnProperty', '__keys__', '0', 'a'),
    );
    const anything = fc.anything({
      key,
      values: [
        text,
        fc.string({ unit: 'binary', maxLength: 300, size: 'max' }),
        fc.double(),
        fc.integer({ min: -40, max: 300 }),
        fc.maxSafeInteger(),
        fc.constantFrom(null, undefined, true, false),
        fc.date({ noInvalidDate: true }),
        fc.uint8Array().map((bytes) => Buffer.from(bytes)),
      ],
      maxDepth: 4,
      withBigInt: true,
      withMap: true,
      withSet: true,
      withNullPrototype: true,
      withSparseArray: true,
      withTypedArray: true,
    });
    const isKept = fc.property(anything, (value) => isDeepStrictEqual(roundTrip(value), value));
    expect(() => fc.assert(isKept, { seed: 1, numRuns: 1500 })).not.toThrow();
  });

  it('keeps its cycles and shared objects, however they are linked', () => {
    class Node {}
    const makers = [
      () => ({}),
      () => [],
      () => new Map(),
      () => new Set(),
      () => new Node(),
      () => Object.create(null) as object,
    ];
    const children = (node: object): unknown[] =>
      node instanceof Map || node instanceof Set ? [...node.values()] : Object.values(node);
    const graphs = fc.tuple(
      fc.array(fc.constantFrom(...makers), { minLength: 6, maxLength: 6 }),
      fc.array(fc.tuple(fc.nat(5), fc.nat(5), fc.constantFrom('b', 'a', '7', '2'))),
    );
    const isKept = fc.property(graphs, ([kinds, links]) => {
      const nodes: object[] = kinds.map((make) => make());
      for (const [from, to, key] of links) {
        const node = nodes[from];
        if (node instanceof Map) node.set(key, nodes[to]);
        else if (node instanceof Set) node.add(nodes[to]);
        else Reflect.set(node, key, nodes[to]);
      }
      const shape = (all: object[]) =>
        all.map((node) => [
          node.constructor,
          children(node).map((to) => all.indexOf(to as object)),
        ]);
      expect(shape(roundTrip(nodes))).toEqual(shape(nodes));
    });
    fc.assert(isKept, { seed: 1, numRuns: 300 });
  });

  it.each<[string, unknown]>([
    ['undefined', undefined],
    ['special numbers', [-0, NaN, Infinity, -Infinity, 2 ** 53, -(2n ** 200n)]],
    ['lone surrogates', { '\ud800': 'a\udc00' }],
    ['a leading byte order mark', `\ufeff${'a'.repeat(100)}`],
    ['an own __proto__ key', JSON.parse('{"__proto__":{"admin":true}}')],
    ['holes', sparse(2 ** 32 - 1, { 3: 'a' })],
    ['an array with named properties', Object.assign([1], { total: 9 })],
    ['arrays that begin like a tag', [[-32], [-21, 5], [-15]]],
    ['a RegExp in mid-search', Object.assign(/a/giu, { lastIndex: 3 })],
    ['part of an ArrayBuffer', new Float64Array([1, -0, 3, 4]).subarray(1, 3)],
    ['an ArrayBuffer and a DataView', [new ArrayBuffer(3), new DataView(new ArrayBuffer(2))]],
    ['many shapes', Array.from({ length: 600 }, (_, i) => ({ [`k${i % 150}`]: { n: i } }))],
    ['many keys', Object.fromEntries(Array.from({ length: 300 }, (_, i) => [`k${i}`, i]))],
  ])('keeps %s', (_, value) => {
    for (let read = 0; read < 5; read++)
      expect(isDeepStrictEqual(roundTrip(value), value)).toBe(true);
  });

  it('keeps an invalid Date, a URL and its query', () => {
    const url = new URL('https://example.com/a?b=1#c');
    const [date, link, query] = roundTrip([new Date(NaN), url, url.searchParams] as const);
    expect(date.getTime()).toBeNaN();
    expect([link.href, query.get('b')]).toEqual([url.href, '1']);
  });

  it('keeps a Date made under fake timers', () => {
    jest.useFakeTimers({ now: 5000 });
    expect(roundTrip(new Date()).getTime()).toBe(5000);
  });

  it('keeps a property that is not enumerable out of sight', () => {
    const hit = roundTrip(Object.defineProperty({ id: 1 }, 'hash', { value: 'x' }));
    expect([JSON.stringify(hit), Reflect.get(hit, 'hash')]).toEqual(['{"id":1}', 'x']);
  });

  it('keeps the class, stack, cause and fields of an error', () => {
    class NotFound extends Error {
      status = 404;
    }
    const error = new NotFound('gone', { cause: new AggregateError([new TypeError('inner')]) });
    const hit = roundTrip(error);
    expect(hit).toBeInstanceOf(NotFound);
    expect(types.isNativeError(hit)).toBe(true);
    expect([hit.message, hit.stack, { ...hit }]).toEqual(['gone', error.stack, { status: 404 }]);
    expect((hit.cause as AggregateError).errors).toStrictEqual([new TypeError('inner')]);
  });

  it('keeps subclasses of Array, Map, Set and Date', () => {
    class Rows extends Array<number> {
      count = 1;
    }
    class Index extends Map<string, number> {}
    class Ids extends Set<number> {}
    class Day extends Date {}
    const value = [Rows.from([1]), new Index([['a', 1]]), new Ids([1]), new Day(5)];
    expect(isDeepStrictEqual(roundTrip(value), value)).toBe(true);
  });

  it('takes built-ins from another realm', () => {
    const value: unknown = runInNewContext(
      '({ a: [new Date(1), new Set([2]), new Int16Array(1)] })',
    );
    expect(roundTrip(value)).toStrictEqual({ a: [new Date(1), new Set([2]), new Int16Array(1)] });
  });

  it('reads entries of more layouts than it remembers', () => {
    const values = Array.from({ length: 200 }, (_, i) => ({ [`k${i}`]: i }));
    values.push({ ['k'.repeat(10_000)]: 1 });
    const entries = values.map((value) => encode(value));
    expect([...entries, ...entries].map((bytes) => decode(bytes)?.value)).toEqual([
      ...values,
      ...values,
    ]);
  });

  it.each([10, 100_000])('shares no memory with the entry or another hit (%i bytes)', (size) => {
    const body = Buffer.alloc(size, 1);
    const bytes = encode({ body });
    body.fill(2);
    const [first, second] = [decode(bytes), decode(bytes)].map(
      (hit) => hit?.value as { body: Buffer },
    );
    expect([bytes.buffer.byteLength, Object.hasOwn(bytes, 'dataView')]).toEqual([
      bytes.length,
      false,
    ]);
    bytes.fill(3);
    first.body.fill(4);
    expect(second.body.equals(Buffer.alloc(size, 1))).toBe(true);
    expect(second.body.buffer.byteLength).toBe(size);
  });
});

describe('a value that would not come back equal', () => {
  class Account {
    readonly #balance = 1;
    get balance(): number {
      return this.#balance;
    }
  }
  class Bytes extends Uint8Array {}

  it.each<[string, unknown]>([
    ['a function', () => 1],
    ['a symbol', Symbol.for('a')],
    ['a symbol key', { [Symbol('a')]: 1 }],
    ['an own getter', Object.defineProperty({}, 'a', { get: () => 1, enumerable: true })],
    ['a getter at an index', Object.defineProperty([1], 0, { get: () => 1 })],
    ['a boxed number', Object(1)],
    ['a boxed string', Object('a')],
    ['a promise', Promise.resolve()],
    ['a DOMException', new DOMException('late', 'TimeoutError')],
    ['response headers', new Headers({ a: '1' })],
    ['a WeakMap', new WeakMap()],
    ['a proxy', new Proxy({}, {})],
    ['an iterator', [1].values()],
    ['an event emitter', new EventEmitter()],
    ['shared memory', new SharedArrayBuffer(1)],
    ['inherited data', Object.create({ role: 'admin' })],
    ['a Date with a property', Object.assign(new Date(), { zone: 'UTC' })],
    ['a Map with a property', Object.assign(new Map(), { total: 1 })],
    ['a Buffer with a property', Object.assign(Buffer.alloc(1), { type: 'png' })],
    ['a subclass of a typed array', new Bytes(1)],
    ['an object that only looks like a Date', Object.create(Date.prototype)],
  ])('is refused: %s', (_, value) => {
    expect(refusalOf({ part: value })).toMatch(/^(value\.part|the value) .+\. [A-Z].+\.$/);
  });

  it('is reported with its place and the remedy', () => {
    expect(refusalOf({ users: [{ account: new Account() }] })).toBe(
      'value.users[0].account (Account) cannot be rebuilt from its properties. ' +
        'Add a codec for Account to the "codecs" option, or replace it with plain data.',
    );
  });

  it.each<[string, (inner: unknown) => unknown]>([
    ['objects', (inner) => ({ inner })],
    ['sets', (inner) => new Set([inner])],
    ['objects without a prototype', (inner) => ({ __proto__: null, inner })],
    ['arrays with holes', (inner) => sparse(2, { 1: inner })],
  ])('is refused one level past the limit of nesting: %s', (_, wrap) => {
    expect(decode(encode(nested(MAX_DEPTH, wrap)))).toBeDefined();
    expect(refusalOf(nested(MAX_DEPTH + 1, wrap))).toContain('more than 500 levels deep');
  });

  it('is refused past the limit of size', () => {
    expect(refusalOf(Buffer.alloc(MAX_BYTES))).toContain('more than 64 MiB');
    expect(refusalOf(new Array(10_000).fill('a'.repeat(1_000_000)))).toContain('more than 64 MiB');
  });

  it('is refused before it is packed, when its keys are past the limit of size', () => {
    const key = `1${'a'.repeat(1_000_000)}`;
    const rows = Array.from({ length: 100 }, () => ({ [key]: 1 }));
    expect(refusalOf([...rows, Symbol('never reached')])).toContain('more than 64 MiB');
  });

  it('is refused past the limit of items in one array', () => {
    expect(refusalOf({ ids: new Array(MAX_ITEMS + 1).fill(0) })).toContain(
      'value.ids has more than 2000000 items',
    );
  });
});
