import { types } from 'node:util';
import { ownValue, perPrototype, prototypeOf } from './prototypes.js';

/** What this file uses of a Temporal class, native or from a polyfill. */
export interface TemporalClass {
  new (...parts: unknown[]): object;
  from(text: unknown): object;
}

const TEMPORAL_TAG =
  /^Temporal\.(Instant|Duration|ZonedDateTime|Plain(?:Date|Time|DateTime|YearMonth|MonthDay))$/;

/**
 * The constructor arguments of the types whose text is not exact. A Duration prints 1,500 ms as
 * 1.5 s, and a ZonedDateTime rounds its offset to minutes.
 */
const CONSTRUCTOR_FIELDS: Readonly<Record<string, readonly string[] | undefined>> = {
  ZonedDateTime: ['epochNanoseconds', 'timeZoneId', 'calendarId'],
  Duration: [
    ...['years', 'months', 'weeks', 'days', 'hours', 'minutes', 'seconds'],
    ...['milliseconds', 'microseconds', 'nanoseconds'],
  ],
};

/** The Temporal type that has exactly this prototype, such as `'PlainDate'`, or else `''`. */
export const temporalName: (prototype: object) => string = perPrototype((prototype) => {
  const tag = ownValue(prototype, Symbol.toStringTag);
  return (typeof tag === 'string' && TEMPORAL_TAG.exec(tag)?.[1]) || '';
});

/** Whether the object is a Temporal value with no property added to it. */
export function isTemporal(value: object): boolean {
  const prototype = types.isProxy(value) ? null : prototypeOf(value);
  return prototype !== null && temporalName(prototype) !== '' && Object.keys(value).length === 0;
}

/** Primitives that hold the whole state of a Temporal value. */
export function temporalParts(value: object): unknown[] {
  const fields = CONSTRUCTOR_FIELDS[temporalName(prototypeOf(value) as object)];
  if (fields) return fields.map((field): unknown => Reflect.get(value, field));
  return [(value as { toString(options: object): string }).toString({ calendarName: 'always' })];
}

/** The reverse of `temporalParts`. */
export function temporalFrom(type: TemporalClass, parts: readonly unknown[]): object {
  return parts.length === 1 ? type.from(parts[0]) : new type(...parts);
}
