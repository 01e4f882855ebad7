import { execFileSync } from 'node:child_process';
import { describe, expect, it } from '@jest/globals';
import { Temporal as JsTemporal } from '@js-temporal/polyfill';
import { Temporal as SmallTemporal } from 'temporal-polyfill';
import { keyOf, Unkeyable } from '../../lib/keys/key-of.js';
import { useApps } from '../support/cached-app.js';
import { cachedFunction, load } from '../support/cached-function.js';
import { useMemoryAndRedis } from '../support/each-store.js';

interface Numeric {
  div(divisor: number): Numeric;
  valueOf(): string;
}

const moment = load('moment') as typeof import('moment');
const dayjs = load('dayjs') as typeof import('dayjs');
const { DateTime } = load('luxon') as typeof import('luxon');
const Immutable = load('immutable') as typeof import('immutable');

const POLYFILLS = [
  ['@js-temporal/polyfill', JsTemporal],
  ['temporal-polyfill', SmallTemporal as unknown as typeof JsTemporal],
] as const;

const temporalValues = (Temporal: typeof JsTemporal) => [
  Temporal.PlainDate.from('2024-01-01'),
  Temporal.PlainDate.from('2024-01-02'),
  Temporal.PlainDate.from('2024-01-02[u-ca=gregory]'),
  Temporal.PlainTime.from('10:00:00.000000001'),
  Temporal.PlainDateTime.from('2024-01-01T10:00'),
  Temporal.PlainYearMonth.from('2024-01'),
  Temporal.PlainMonthDay.from('01-02'),
  Temporal.Instant.from('2024-01-01T10:00:00.000000001Z'),
  Temporal.ZonedDateTime.from('2024-10-27T02:30+02:00[Europe/Oslo]'),
  Temporal.ZonedDateTime.from('2024-10-27T02:30+01:00[Europe/Oslo]'),
  Temporal.Duration.from({ milliseconds: 1500 }),
  Temporal.Duration.from({ seconds: 1, milliseconds: 500 }),
];

describe.each(useMemoryAndRedis())('value libraries on %s', (name, store) => {
  const apps = useApps(() => ({ store: store() }));

  describe.each(POLYFILLS)('%s', (_, Temporal) => {
    class Booking {
      guests = 1;
      constructor(readonly when: object) {}
    }

    it.each(['copy', 'freeze'])('works as keys and results, with %s', async (isolation) => {
      const book = (when: object) => new Booking(when);
      const { find, method } = await cachedFunction(apps, book, { isolation });
      for (const value of temporalValues(Temporal)) await find(value);
      const values = temporalValues(Temporal);
      const hits = (await Promise.all(values.map((value) => find(value)))).map(({ when }) => when);
      const shown = (value: object): unknown[] => [
        value.constructor,
        JSON.stringify(value),
        Reflect.get(value, 'milliseconds'),
      ];
      expect(hits.map(shown)).toEqual(values.map(shown));
      expect([method.mock.calls.length, apps.logs.warn]).toEqual([values.length, []]);
    });

    it('still copies the instance that holds a date', async () => {
      const { findThrice } = await cachedFunction(apps, () => new Booking(Temporal.Now.instant()));
      expect(new Set(await findThrice()).size).toBe(3);
    });
  });

  it('gives each caller a moment of its own', async () => {
    class Trip {
      at = moment.utc('2024-01-01');
      length = moment.duration(1, 'day');
    }
    const { findThrice, method } = await cachedFunction(apps, () => new Trip());
    const trips = await findThrice();
    expect(trips.map(({ at }) => at.add(1, 'day').date())).toEqual([2, 2, 2]);
    expect(trips.map(({ length }) => length.add(1, 'day').days())).toEqual([2, 2, 2]);
    expect(method).toHaveBeenCalledTimes(name === 'memory' ? 1 : 3);
    const refused = [expect.stringMatching(/value\.at is a moment\. Call \.toDate\(\)/)];
    expect(apps.logs.warn).toEqual(name === 'memory' ? [] : refused);
  });

  it('does not cache a moment with freeze, which would not stop add()', async () => {
    const at = () => moment.utc('2024-01-01');
    const { findThrice } = await cachedFunction(apps, at, { isolation: 'freeze' });
    expect((await findThrice()).map((one) => one.add(1, 'day').date())).toEqual([2, 2, 2]);
    expect(apps.logs.warn).toEqual([expect.stringMatching(/is not cached: .*a moment/)]);
  });

  it.each(['copy', 'freeze'])('caches luxon and dayjs values with %s', async (isolation) => {
    const dates = (luxon: object, day: object) =>
      [luxon as ReturnType<typeof DateTime.now>, day as ReturnType<typeof dayjs>] as const;
    const { find, method } = await cachedFunction(apps, dates, { isolation });
    const call = (day: number) => find(DateTime.local(2024, 1, day), dayjs(`2024-01-0${day}`));
    const results = [await call(1), await call(1), await call(2)];
    const shown = results.map(([luxon, day]) => `${luxon.weekday} ${day.add(1, 'day').date()}`);
    expect(shown).toEqual(['1 2', '1 2', '2 3']);
    expect([method.mock.calls.length, apps.logs.warn]).toEqual([2, []]);
  });

  it.each(['decimal.js', 'big.js', 'bignumber.js'])('caches %s as it is', async (library) => {
    const Type = load(library) as new (text: string) => Numeric;
    const numbers = () => ['123456789012345678901234567890.5', '-0'].map((text) => new Type(text));
    const { findThrice, method } = await cachedFunction(apps, numbers);
    const [, , hit] = await findThrice();
    expect(hit).toStrictEqual(numbers());
    expect(hit[0].div(3).valueOf()).toBe(numbers()[0].div(3).valueOf());
    expect([method.mock.calls.length, apps.logs.warn]).toEqual([1, []]);
  });

  it.each(['Set', 'OrderedSet'] as const)(
    'keeps the members of an Immutable.%s findable',
    async (type) => {
      const rows = () => Array.from({ length: 20 }, (_, id) => ({ id }));
      const make = () => (type === 'Set' ? Immutable.Set(rows()) : Immutable.OrderedSet(rows()));
      const sets = await (await cachedFunction(apps, make)).findThrice();
      expect(sets.map((set) => set.every((row) => set.has(row)))).toEqual([true, true, true]);
      expect(apps.logs.warn).toEqual([expect.stringMatching(/is not cached: .*Immutable\.js/)]);
    },
  );

  it.each(['copy', 'freeze'])(
    'caches the collections of Immutable.js with %s',
    async (isolation) => {
      const make = () => Immutable.Map({ tags: Immutable.List(['a']), ids: Immutable.Set([1]) });
      const { findThrice, method } = await cachedFunction(apps, make, { isolation });
      const [, , hit] = await findThrice();
      expect([hit.equals(make()), hit.hashCode()]).toEqual([true, make().hashCode()]);
      expect([method.mock.calls.length, apps.logs.warn]).toEqual([1, []]);
    },
  );
});

describe('an instance that keeps its state elsewhere', () => {
  const states = new WeakMap<object, number>();
  const stateOf = (instance: object) => states.get(instance);
  const withState = <T extends object>(instance: T, state = 1) => (
    states.set(instance, state),
    instance
  );

  class ByToJson {
    currency = 'EUR';
    toJSON() {
      return { currency: this.currency, amount: this.amount() };
    }
    amount() {
      return stateOf(this);
    }
  }
  class ByToString {
    toString() {
      return `${stateOf(this)}`;
    }
  }
  class ByGetter {
    get amount() {
      return stateOf(this);
    }
  }
  class ByWeakMap {
    amount() {
      return states.get(this);
    }
  }

  it.each([ByToJson, ByToString, ByGetter, ByWeakMap])('is no key: %p', (Type) => {
    expect(keyOf([withState(new Type())])).toBeInstanceOf(Unkeyable);
  });

  it('is noticed although the first instance had no state yet', () => {
    class Late extends ByGetter {}
    expect(typeof keyOf([new Late()])).toBe('string');
    expect(keyOf([withState(new Late())])).toBeInstanceOf(Unkeyable);
  });

  it('is not suspected of an empty DTO, or of a toJSON that only derives from the fields', () => {
    let calls = 0;
    class Empty {}
    class Query {
      page?: number;
      constructor(fields: object) {
        Object.assign(this, fields);
      }
      toJSON() {
        return Object.assign({ type: 'query', call: calls++ }, this);
      }
    }
    const keys = () => [new Empty(), new Query({}), new Query({ page: 1 })].map((v) => keyOf([v]));
    expect(keys()).toEqual(keys());
    expect(keys().map((key) => typeof key)).toEqual(['string', 'string', 'string']);
  });
});

describe('native Temporal', () => {
  it('works as a key, and comes back from a shared store', () => {
    const dist = new URL('../../dist/modules/', import.meta.url).href;
    const script = `
      import { keyOf } from '${dist}keys/key-of.js';
      import { createSerializer } from '${dist}values/serializer/serializer.js';
      const { encode, decode } = createSerializer('dates', {}, { classes: [], codecs: [] });
      const dates = ['2024-01-01', '2024-01-01', '2024-01-02'].map((day) => Temporal.PlainDate.from(day));
      const keys = new Set(dates.map((date) => keyOf([date])));
      console.log(keys.size, decode(encode(dates, ''), '').value.join());`;
    const flags = 'Temporal' in globalThis ? [] : ['--harmony-temporal'];
    const output = execFileSync(process.execPath, [...flags, '--input-type=module', '-e', script]);
    expect(String(output)).toBe('2 2024-01-01,2024-01-01,2024-01-02\n');
  });
});
