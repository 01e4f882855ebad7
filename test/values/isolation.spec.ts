import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { describe, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { copyOf, fromStored, toStored, Snapshot } from '../../lib/values/isolation.js';

class User {
  name = 'Ann';
  joined = new Date(0);
  friend?: unknown;
}

class Secret {
  readonly #text = 'secret';
  read() {
    return this.#text;
  }
}

function objectsIn(value: unknown, found = new Set<unknown>()): Set<unknown> {
  if (typeof value !== 'object' || value === null || found.has(value)) return found;
  found.add(value);
  const members = types.isMap(value) || types.isSet(value) ? [...value.entries()].flat() : [];
  for (const item of [...members, ...Object.values(value)]) objectsIn(item, found);
  return found;
}

describe('a copy', () => {
  it('equals any generated value, and shares no object with it or another copy', () => {
    const values = fc.anything({
      withBigInt: true,
      withDate: true,
      withMap: true,
      withSet: true,
      withTypedArray: true,
      withNullPrototype: true,
      withSparseArray: true,
    });
    const property = fc.property(values, (value) => {
      const held = toStored(value, 'copy');
      const all = [value, fromStored(held), fromStored(held)];
      expect(fc.stringify(all[1])).toBe(fc.stringify(value));
      expect(objectsIn(all).size).toBe(1 + 3 * objectsIn(value).size);
    });
    fc.assert(property, { seed: 3, numRuns: 400 });
  });

  it('is of the value as it was when held', () => {
    const make = () => ({ users: [new User()], bytes: Buffer.from('a'), map: new Map([[1, [2]]]) });
    const value = make();
    const held = toStored(value, 'copy');
    for (const changed of [value, fromStored(held) as typeof value]) {
      changed.users[0].joined.setTime(1);
      changed.users.pop();
      changed.bytes.fill(0);
      changed.map.get(1)?.pop();
    }
    expect(fromStored(held)).toStrictEqual(make());
  });

  it('keeps classes, cycles and shared references', () => {
    const user = new User();
    user.friend = user;
    const copy = copyOf({ user, byUser: new Map([[user, user]]), all: new Set([user]) });
    expect(copy.user).toBeInstanceOf(User);
    expect(copy.user).not.toBe(user);
    expect(copy.user.friend).toBe(copy.user);
    expect(copy.byUser.get(copy.user)).toBe(copy.user);
    expect(copy.all.has(copy.user)).toBe(true);
  });

  it.each<[string, object]>([
    ['a RegExp', Object.assign(/a/g, { lastIndex: 1 })],
    ['a URL', new URL('https://a.test/?b=1')],
    ['URLSearchParams', new URLSearchParams('a=1')],
    ['a DataView', new DataView(Uint8Array.of(1, 2).buffer, 1)],
    ['an ArrayBuffer', Uint8Array.of(1).buffer],
    ['a subclass of Map', new (class Index extends Map<number, number> {})([[1, 2]])],
    ['a subclass of Array', class Rows extends Array {}.of(1, 2)],
    ['an array with properties', Object.assign([1], { total: 9 })],
    ['a symbol key', { [Symbol('tag')]: [1] }],
    ['an own __proto__', JSON.parse('{"__proto__":{"admin":true}}') as object],
    ['attributes', Object.defineProperty({}, 'id', { value: [1] })],
    ['an accessor', Object.defineProperty({}, 'id', { get: () => 1, enumerable: true })],
    ['a frozen array of rows', Object.freeze([{ id: 1 }])],
    ['a sealed object', Object.seal({ id: 1 })],
    ['an error', Object.assign(new RangeError('no', { cause: [1] }), { code: 7 })],
  ])('keeps %s', (_, value) => {
    const copy = copyOf(value);
    const traits = (of: object) => [
      Object.prototype.toString.call(of),
      Object.isExtensible(of),
      Reflect.ownKeys(of).map((key) =>
        key === 'stack' ? (of as Error).stack : [key, Object.getOwnPropertyDescriptor(of, key)],
      ),
    ];
    expect(copy).not.toBe(value);
    expect(Object.getPrototypeOf(copy)).toBe(Object.getPrototypeOf(value));
    expect(copy).toEqual(value);
    expect(traits(copy)).toEqual(traits(value));
  });

  it('runs no getter or setter', () => {
    const accessor = jest.fn();
    class Row {}
    Object.defineProperty(Row.prototype, 'id', { set: accessor });
    const attributes = { value: 1, writable: true, enumerable: true, configurable: true };
    const row = Object.defineProperty(new Row(), 'id', attributes);
    copyOf(Object.defineProperty({ row }, 'lazy', { get: accessor, enumerable: true }));
    expect(accessor).not.toHaveBeenCalled();
  });

  it('keeps a Date that was made under fake timers', () => {
    jest.useFakeTimers();
    const date = new Date(5);
    const copy = copyOf(date);
    jest.useRealTimers();
    expect(copy).not.toBe(date);
    expect(copy.getTime()).toBe(5);
  });

  it('can be made of a long linked list', () => {
    type Link = { next?: Link };
    let list: Link = {};
    for (let i = 0; i < 30_000; i++) list = { next: list };
    let length = 0;
    for (let link = copyOf(list); link.next; link = link.next) length++;
    expect(length).toBe(30_000);
  });

  it('is right for more shapes than have a copier of their own', () => {
    const rows = Array.from({ length: 300 }, (_, i) => ({ [`field${i}`]: i }));
    expect(copyOf(rows)).toEqual(rows);
  });

  it('weighs one for each value, and one for each 64 bytes', () => {
    const held = toStored({ ids: [1, 2, 3], bytes: Buffer.alloc(640) }, 'copy');
    expect((held as Snapshot).weight).toBe(1 + 2 + 3 + 10);
  });
});

describe('what is not data', () => {
  const holding = (friend: unknown) => Object.assign(new User(), { friend });

  it.each<[string, () => unknown]>([
    ['a function', () => () => 1],
    ['an emitter', () => new EventEmitter()],
    ['a promise', () => Promise.resolve()],
    ['a proxy', () => new Proxy({}, {})],
    ['an instance with hidden state', () => new Secret()],
    ['an instance that holds a function', () => holding(() => 1)],
    ['an instance that holds a client deep down', () => holding({ pool: [new EventEmitter()] })],
  ])('is shared and never frozen: %s', (_, make) => {
    const shared = make();
    const value = { shared };
    expect(toStored(shared, 'copy')).toBe(shared);
    expect(copyOf(value)).not.toBe(value);
    expect(copyOf(value).shared).toBe(shared);
    toStored(value, 'freeze');
    expect([Object.isFrozen(value), Object.isFrozen(shared)]).toEqual([true, false]);
  });

  it('includes a module', async () => {
    const module = await import('../../lib/values/isolation.js');
    expect(copyOf(module) === module).toBe(true);
  });

  it('includes an object that only poses as a built-in, which does not spoil its holder', () => {
    const value = { fake: Object.create(Map.prototype) as unknown };
    expect(copyOf(value)).not.toBe(value);
    expect(copyOf(value).fake).toBe(value.fake);
  });
});

describe('hold', () => {
  it('returns a deeply frozen value as it is, also inside a copy', () => {
    const constant = Object.freeze({ list: Object.freeze([1]) });
    expect(toStored(constant, 'copy')).toBe(constant);
    expect(copyOf([constant])[0]).toBe(constant);
  });

  it('copies a frozen value that holds a Date, which can still change', () => {
    expect(toStored(Object.freeze([Object.freeze(new Date())]), 'copy')).toBeInstanceOf(Snapshot);
  });

  it('leaves the value alone for "reference"', () => {
    const user = new User();
    expect(fromStored(toStored(user, 'reference'))).toBe(user);
    expect(Object.isFrozen(user)).toBe(false);
  });

  it('makes a mutation throw at any depth for "freeze"', () => {
    const user = new User();
    const value = { byId: new Map([[1, user]]), bytes: Buffer.from('a'), pattern: /a/g };
    expect(toStored(value, 'freeze')).toBe(value);
    expect(() => (user.name = 'Bob')).toThrow('read only');
    expect(value.pattern.test('a')).toBe(true);
  });
});
