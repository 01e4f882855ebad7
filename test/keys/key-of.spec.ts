import { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import { runInNewContext } from 'node:vm';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { ENCODED, HASHED, MAX_KEY_LENGTH } from '../../lib/keys/key.js';
import { keyOf, Unkeyable } from '../../lib/keys/key-of.js';
import { KeyWriter } from '../../lib/keys/key-writer.js';

function key(...args: unknown[]): unknown {
  const result = keyOf(args);
  if (result instanceof Unkeyable) throw new Error(result.reason);
  return result;
}

function reason(...args: unknown[]): string | undefined {
  const result = keyOf(args);
  return result instanceof Unkeyable ? result.reason : undefined;
}

const twin = () =>
  class Dto {
    id = 1;
  };
const [First, Second] = [twin(), twin()];
class Ids extends Array<number> {}
class Tags extends Set<string> {}

class Money {
  readonly #cents: number;
  constructor(cents: number) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
}

class KeyedMoney extends Money {
  toCacheKey() {
    return this.cents;
  }
}

function withHole(length: number, ...items: unknown[]): unknown[] {
  return Object.assign(new Array<unknown>(length), items);
}

// prettier-ignore
const distinctCalls = (): unknown[][] => [
  [], [undefined], [undefined, undefined], [null], ['null'], [''], [true], ['true'], [NaN],
  [1], ['1'], [1n], [0], [-0], [0, 0], [0, -0], [`${ENCODED}1,2`], [1, 2],
  ['a', 'b'], [['a', 'b']], ['a,b'], ['a,1"b'], ['\ud800', 0], ['\ud801', 0],
  [new Date(0)], [new Date(0).toISOString()], [new Date(1)], [new Date(NaN)],
  [{}], [[]], [new Map()], [new Set()], [Object.create(null)], [new Tags()], [new Ids()],
  [{ a: undefined }], [{ a: 1, b: 2 }], [{ b: 2, a: 1 }], [{ 'a:1,b': 2 }], [{ a: 1 }],
  [Object.defineProperty({}, 'a', { value: 1 })], [Object.defineProperty({}, 'a', { value: 2 })],
  [{ get a() { return 3; } }], [JSON.parse('{"__proto__":1}')],
  [{ [Symbol.for('gt')]: 1 }], [{ [Symbol.for('lt')]: 1 }], [Symbol.for('gt')],
  [[undefined]], [withHole(1)], [withHole(2)], [Object.assign(withHole(1), { x: 1 })],
  [[1]], [Object.assign([1], { x: 1 })], [Object.assign([1], { [Symbol.for('x')]: 1 })],
  [new Map([[1, 2]])], [new Map([[2, 1]])], [new Set([1, 2])], [Object.assign(new Map(), { x: 1 })],
  [/a/], [/a/g], [Object.assign(/a/g, { lastIndex: 1 })],
  [new URL('https://a.test/')], [new URL('https://b.test/')], ['https://a.test/'],
  [new URLSearchParams('a=1')], [new URLSearchParams('a=2')],
  [Buffer.from([1])], [Buffer.from([2])], [Uint8Array.of(1)], [Int8Array.of(1)],
  [Uint8Array.of(1).buffer], [new DataView(Uint8Array.of(1).buffer)],
  [{ id: 1 }], [new First()], [new Second()], [new KeyedMoney(1)], [new KeyedMoney(2)],
  ['x'.repeat(999)], ['x'.repeat(998) + 'y'],
];

describe('keyOf', () => {
  it('keeps different arguments apart', () => {
    const keys = distinctCalls().map((args) => key(...args));
    expect(keys.filter((each, index) => keys.slice(0, index).includes(each))).toEqual([]);
  });

  it('gives equal arguments one key', () => {
    const keys = () => distinctCalls().map((args) => key(...args));
    expect(keys()).toEqual(keys());
  });

  it('ignores the realm of a value, and whether its parts are shared', () => {
    const part = { a: [1] };
    const many = Array.from({ length: 50 }, () => part);
    expect(key(many)).toBe(key(JSON.parse(JSON.stringify(many))));
    expect(key(runInNewContext('({ a: [new Date(0)] })'))).toBe(key({ a: [new Date(0)] }));
  });

  it('follows an argument that changes between calls', () => {
    const filter = { where: { id: 1 } };
    const before = key(filter);
    filter.where.id = 2;
    expect(key(filter)).not.toBe(before);
    expect(key({ where: { id: 1 } })).toBe(before);
  });

  it('keeps apart small arguments that differ only late in a name', () => {
    expect(key({ userA: 1 })).not.toBe(key({ userB: 1 }));
  });

  it('is not misled by a getter that asks for a key itself', () => {
    const argument = {
      a: 1,
      get b() {
        return key('other', 2) && 2;
      },
    };
    expect(key(argument)).toBe(key({ a: 1, b: 2 }));
  });

  it('returns a lone number or short string as it is, and hashes long text', () => {
    expect([key(7), key('ann')]).toEqual([7, 'ann']);
    expect(key('x'.repeat(MAX_KEY_LENGTH + 1))).toMatch(new RegExp(`^${HASHED}.{22}$`));
  });

  it('writes the text under which earlier versions stored their entries', () => {
    const Point = runInNewContext('(class Point { x = 1 })') as new () => object;
    const texts = [
      key(),
      key('a', -0, null, undefined, true, 255n),
      key({ id: 1, 'a b': ['new'] }),
      key(new Date(0), new Map([['a', 1]]), /a/g, Buffer.from('hi')),
      key({ [Symbol.for('gt')]: 1 }, Object.create(null), withHole(2, 1)),
      key(new Point()),
    ];
    expect(texts.map((text) => (text as string).replace(ENCODED, ''))).toEqual([
      '',
      '1"a,-0,null,undefined,true,BigInt(2"ff)',
      '{id:1,3"a b:[3"new]}',
      'Date(0),Map(1"a,1),RegExp(4"/a/g){~lastIndex:0},Buffer(aGk)',
      '{Symbol(2"gt):1},Bare{},[holes]{1"0:1,~length:2}',
      'Point@Bjbh3sjOK-0{x:1}',
    ]);
    expect(key('x'.repeat(300))).toBe(`${HASHED}SagROsw3oxkfi5Z_yPhhRY`);
  });
});

describe('keyOf, on generated arguments', () => {
  const options = { seed: 2, numRuns: 600 };
  const text = fc.string({ unit: fc.constantFrom(...'a1",:{}[]~'), maxLength: 3 });
  const leaf = fc.oneof(text, fc.constantFrom(0, -0, 1, 1.5, 1n, NaN, true, null, undefined));
  const calls = fc.array(
    fc.anything({
      key: text,
      values: [leaf],
      maxDepth: 2,
      maxKeys: 2,
      withMap: true,
      withSet: true,
      withDate: true,
      withTypedArray: true,
      withNullPrototype: true,
      withSparseArray: true,
    }),
    { maxLength: 3 },
  );

  it('gives one key to two calls exactly when they are written the same in code', () => {
    const [codeByKey, keyByCode] = [new Map<unknown, string>(), new Map<string, unknown>()];
    const property = fc.property(calls, (args) => {
      const [actual, code] = [key(...args), fc.stringify(args)];
      expect(codeByKey.get(actual) ?? code).toBe(code);
      expect(keyByCode.get(code) ?? actual).toBe(actual);
      codeByKey.set(actual, code);
      keyByCode.set(code, actual);
    });
    fc.assert(property, { ...options, numRuns: 2000 });
  });

  it('gives small arguments the text of the general writer', () => {
    const property = fc.property(calls, (args) => {
      const all = [...args, new First(), 0];
      const written = ENCODED + all.map((arg) => new KeyWriter().write(arg, 0)).join();
      fc.pre(written.length <= MAX_KEY_LENGTH);
      expect([key(...all), key(...all)]).toEqual([written, written]);
    });
    fc.assert(property, options);
  });
});

describe('keyOf, on what it cannot read faithfully', () => {
  const revoked = Proxy.revocable({}, {});
  revoked.revoke();
  const circular: Record<string, unknown> = {};
  circular.self = circular;
  let blowUp: unknown[] = [];
  for (let i = 0; i < 30; i++) blowUp = [blowUp, blowUp];
  const fail = (): never => {
    throw new Error('secret');
  };

  it.each<[string, unknown]>(
    [
      ['Function', () => 1],
      ['Symbol', Symbol('secret')],
      ['Object: Symbol', { [Symbol('secret')]: 1 }],
      ['Object: Function', { secret: fail }],
      ['Money', new Money(1)],
      ['Array: Money', [new Money(1)]],
      ['IncomingMessage', new IncomingMessage(new Socket())],
      ['Promise', Promise.resolve()],
      ['WeakMap', new WeakMap()],
      ['Number', Object(1)],
      ['TypeError', new TypeError('secret')],
      ['Array Iterator', [].values()],
      ['Proxy', new Proxy({}, {})],
      ['Proxy', revoked.proxy],
      ['Object: inherited properties', Object.create({ tenant: 1 })],
      ['Object: reading it threw', Object.defineProperty({}, 'a', { get: fail, enumerable: true })],
      ['Object: reading it threw', { toCacheKey: fail }],
      ['Object: toCacheKey() returned nothing', { toCacheKey: () => undefined }],
      ['Map', Object.create(Map.prototype)],
      ['Object: circular or too deep', circular],
      ['Array: too large', blowUp],
      ['Array: too large', withHole(2 ** 32 - 1)],
      ['Buffer', Buffer.alloc(1_000_001)],
      ['too large', 'x'.repeat(1_000_001)],
    ].map(([what, value]) => [what as string, () => value]),
  )('refuses it as "%s"', (what, value) => {
    const argument = (value as () => unknown)();
    expect(reason('secret', argument)).toBe(`argument 2 (${what}) cannot be part of a key`);
  });

  it('takes arguments right up to its limits', () => {
    const nested = (levels: number): unknown => (levels ? [nested(levels - 1)] : 0);
    expect(reason(nested(32))).toBeUndefined();
    expect(reason(nested(33))).toMatch('too deep');
    expect(reason(new Array(9_999).fill(0))).toBeUndefined();
    expect(reason(new Array(10_000).fill(0))).toMatch('too large');
  });
});
