import { describe, expect, it } from '@jest/globals';
import type { Codec } from '../../../lib/values/serializer/codec.js';
import { openSerializer } from '../../support/serializer.js';

class Address {
  city = 'Oslo';
}
class User {
  address = new Address();
}
class Money {
  readonly #cents: bigint;
  constructor(cents: bigint) {
    this.#cents = cents;
  }
  get cents(): bigint {
    return this.#cents;
  }
}
const money: Codec<Money, bigint> = {
  type: Money,
  encode: (value) => value.cents,
  decode: (cents) => new Money(cents),
};
const makeTwin = () =>
  class Page {
    size = 1;
  };

describe('a class instance', () => {
  it('keeps its class, and so do the instances inside it', () => {
    expect(openSerializer().roundTrip([new User()])).toStrictEqual([new User()]);
  });

  it('is rebuilt without running its constructor or setters', () => {
    const calls: string[] = [];
    class Watched {
      constructor() {
        calls.push('constructor');
        Object.defineProperty(this, 'name', { value: 'Ada', enumerable: true });
      }
      set name(_: string) {
        calls.push('setter');
      }
    }
    expect(openSerializer().roundTrip(new Watched()).name).toBe('Ada');
    expect(calls).toEqual(['constructor']);
  });

  it('misses, with one warning, until the cache has returned its class', () => {
    const bytes = openSerializer().encode(new User());
    const reader = openSerializer();
    expect([reader.decode(bytes), reader.decode(bytes)]).toEqual([undefined, undefined]);
    expect(reader.warnings).toEqual([
      expect.stringMatching(/^Users\.find .*Address, User.*"classes"/),
    ]);
    reader.encode(new User());
    expect(reader.decode(bytes)?.value).toStrictEqual(new User());
  });

  it('hits at once when its class is listed', () => {
    const reader = openSerializer({ classes: [User, Address] });
    expect(reader.decode(openSerializer().encode(new User()))?.value).toStrictEqual(new User());
    expect(reader.warnings).toEqual([]);
  });

  it('is not taken for another class of its name, such as the same one after a deploy', () => {
    const Changed = class Address {
      town = 'Oslo';
    };
    const bytes = openSerializer().encode(new Address());
    expect(openSerializer({ classes: [Changed] }).decode(bytes)).toBeUndefined();
    const both = [new Address(), new Changed()];
    expect(openSerializer().roundTrip(both)).toStrictEqual(both);
  });

  it('is told apart by its parent when one mixin made both classes', () => {
    const mixin = (base: new () => object) => class Mixed extends base {};
    const bytes = openSerializer().encode(new (mixin(Address))());
    expect(openSerializer({ classes: [mixin(Object)] }).decode(bytes)).toBeUndefined();
  });

  it('is neither stored nor read once the cache has met a class of the same name and source', () => {
    const [First, Second] = [makeTwin(), makeTwin()];
    const { encode, decode, refusalOf } = openSerializer();
    const bytes = encode(new First());
    expect(refusalOf(new Second())).toContain('two classes named Page');
    expect(refusalOf(new First())).toContain('two classes named Page');
    expect(decode(bytes)).toBeUndefined();
  });

  it('is refused for its private state even when its class is listed', () => {
    expect(openSerializer({ classes: [Money] }).refusalOf(new Money(1n))).toContain(
      'codec for Money',
    );
  });
});

describe('a codec', () => {
  it('brings back private state, in a process that has stored nothing', () => {
    const price = new Money(5n);
    const bytes = openSerializer({ codecs: [money] }).encode([price, {}, price]);
    const hit = openSerializer({ codecs: [money] }).decode(bytes)?.value as Money[];
    expect(hit[0].cents).toBe(5n);
    expect(hit[2]).toBe(hit[0]);
  });

  it('tells apart classes of the same source by its name', () => {
    const twins = [makeTwin(), makeTwin()];
    const codecs = twins.map((type, i): Codec => ({
      type,
      name: `page${i}`,
      encode: () => 0,
      decode: () => new type(),
    }));
    const hit = openSerializer({ codecs }).roundTrip(twins.map((type) => new type()));
    expect(hit.map((page) => twins.findIndex((type) => page instanceof type))).toEqual([0, 1]);
  });

  it('does not read what another version of it wrote, unless they share a name', () => {
    const changed: Codec = { ...money, decode: (cents: bigint) => new Money(cents * 100n) };
    const read = (name?: string) =>
      openSerializer({ codecs: [{ ...changed, name }] }).decode(
        openSerializer({ codecs: [{ ...money, name }] }).encode(new Money(1n)),
      );
    expect(read()).toBeUndefined();
    expect(read('money')).toBeDefined();
  });

  it('applies to an old-style class whose prototype does not name it', () => {
    const Legacy = function () {} as unknown as new () => object;
    Legacy.prototype = { size: 1 };
    const make = () => new Legacy();
    const { roundTrip } = openSerializer({
      codecs: [{ type: Legacy, encode: () => 0, decode: make }],
    });
    expect(roundTrip(make())).toBeInstanceOf(Legacy);
  });

  it('does not apply to a subclass', () => {
    class Debt extends Money {}
    expect(openSerializer({ codecs: [money] }).refusalOf(new Debt(1n))).toContain('codec for Debt');
  });

  it('may use the serializer itself', () => {
    const inner = openSerializer();
    const codec: Codec<Money, Buffer> = {
      type: Money,
      encode: (value) => inner.encode(value.cents),
      decode: (bytes) => new Money(inner.decode(bytes)?.value as bigint),
    };
    const hit = openSerializer({ codecs: [codec] }).roundTrip({ price: new Money(2n), after: 'x' });
    expect([hit.price.cents, hit.after]).toEqual([2n, 'x']);
  });

  it('leads to a refusal when it cannot encode, and to a miss when it cannot decode', () => {
    const fail = (): never => {
      throw new Error('broken');
    };
    const using = (part: Partial<Codec>) => openSerializer({ codecs: [{ ...money, ...part }] });
    expect(using({ encode: fail }).refusalOf(new Money(1n))).toContain('(broken)');
    expect(using({ encode: (self: Money) => [self] }).refusalOf(new Money(1n))).toContain('cycle');
    for (const { encode, decode } of [using({ decode: fail }), using({ decode: () => 'other' })]) {
      expect(decode(encode(new Money(1n)))).toBeUndefined();
    }
  });
});
