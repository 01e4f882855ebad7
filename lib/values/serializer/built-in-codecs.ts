import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { classFingerprint } from '../class-identity.js';
import { ownKeysOf, ownValue, sourceOf } from '../prototypes.js';
import { type TemporalClass, temporalFrom, temporalName, temporalParts } from '../temporal.js';
import type { Codec, KnownClass } from './codec.js';

/** A codec that needs no option, with the id under which entries name its type. */
export interface BuiltInCodec {
  readonly id: string;
  readonly codec: Codec;
}

/** The codec for a Temporal class or a decimal class. The ids are part of the stored format. */
export function builtInCodecFor(type: KnownClass): BuiltInCodec | undefined {
  const prototype = type.prototype as object;
  if (temporalName(prototype) !== '') return temporalCodec(type, prototype);
  return isDecimalClass(type, prototype) ? decimalCodec(type, prototype) : undefined;
}

function temporalCodec(type: KnownClass, prototype: object): BuiltInCodec {
  const decode = (parts: unknown[]): object =>
    temporalFrom(type as unknown as TemporalClass, parts);
  const encode = (value: object): unknown[] => {
    const parts = temporalParts(value);
    // `from()` replaces the reference day that the constructor of a PlainYearMonth was given.
    const isExact = isDeepStrictEqual(temporalParts(decode(parts)), parts);
    if (isExact && Object.keys(value).length === 0) return parts;
    throw new TypeError(`a Temporal.${temporalName(prototype)} would not come back equal`);
  };
  // The fingerprint keeps the native classes and those of each polyfill apart.
  const id = `Temporal.${temporalName(prototype)} ${classFingerprint(prototype)}`;
  return { id, codec: { type, encode, decode } };
}

/**
 * In decimal.js, big.js and Prisma, all decimal classes share one prototype, and each number has its
 * class in a `constructor` property of its own. bignumber.js does not do that, and needs no codec.
 */
function isDecimalClass(type: KnownClass, prototype: object): boolean {
  const methods = ['plus', 'times', 'toFixed', 'toExponential'];
  return (
    methods.every((name) => typeof ownValue(prototype, name) === 'function') &&
    /\.constructor\s*=[^=]/.test(sourceOf(type) ?? '')
  );
}

/** It stores a number's fields, since parsing its text could round it or lose the sign of zero. */
function decimalCodec(type: KnownClass, prototype: object): BuiltInCodec {
  // A bundler may have renamed the class, as Prisma's does to "Decimal2".
  const tag = ownValue(prototype, Symbol.toStringTag);
  const name = typeof tag === 'string' ? tag : type.name;
  const encode = (value: object): object => {
    const isExact = ownKeysOf(value).length === Object.keys(value).length;
    if (isExact) return { ...value, constructor: null };
    throw new TypeError(`a ${name} has a hidden property`);
  };
  const decode = (fields: object): object =>
    Object.assign(Object.create(prototype) as object, fields, { constructor: type });
  // Classes from `Decimal.clone()` have one source, and differ in settings such as the precision.
  const settings = Object.entries(type).filter(([, setting]) => Object(setting) !== setting);
  const digest = createHash('sha256').update(JSON.stringify([sourceOf(type), settings]));
  const id = `${name} ${digest.digest('base64url').slice(0, 11)}`;
  return { id, codec: { type, encode, decode } };
}
