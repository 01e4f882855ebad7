import { callback, invalidValue, isRecord, rule, text } from '../../util/check-options.js';
import { typeName } from '../prototypes.js';

/** A class, whatever its constructor takes. */
export type KnownClass<T = unknown> = (abstract new (...args: never) => T) | PrivateClass<T>;

/** A class whose constructor is private has no construct signature to match. */
type PrivateClass<T> = NewableFunction & { readonly prototype: T };

/**
 * Teaches shared stores a type that they cannot bring back from its own properties:
 * `{ type: Money, encode: (m) => m.toString(), decode: (s) => new Money(s) }`.
 */
// `any` is what lets a list hold codecs of different types, written inline without annotations.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export interface Codec<T = any, Encoded = any> {
  /**
   * Applies to instances of exactly this class. A subclass needs a codec of its own.
   *
   * @example type: Money
   */
  readonly type: KnownClass<T>;
  /**
   * What entries call the type. Change it when `encode` changes its output.
   * Default: the name of the class, with a digest of its source and of the codec's.
   *
   * @example name: 'money'
   */
  readonly name?: string;
  /**
   * Returns, synchronously, any value that can be stored.
   *
   * @example encode: (money) => money.cents
   */
  readonly encode: (value: T) => Encoded;
  /**
   * Rebuilds the instance, synchronously. If it throws, the entry is a miss.
   *
   * @example decode: (cents) => new Money(cents)
   */
  readonly decode: (encoded: Encoded) => T;
}

const EXAMPLE = '{ type: Decimal, encode: (d) => d.toString(), decode: (s) => new Decimal(s) }';

const list = rule<readonly unknown[]>('an array', Array.isArray);
const CODEC_CHECKS = { type: codecType, name: text, encode: callback, decode: callback };

/** Checks the module's `classes` and `codecs` options. Either may be `undefined`. */
export function checkTypes(classes: unknown = [], codecs: unknown = []): void {
  list(classes, subjectOf('classes')).forEach((type, index) =>
    knownClass(type, subjectOf(`classes[${index}]`)),
  );
  const taken = new Set<unknown>();
  for (const [index, value] of list(codecs, subjectOf('codecs')).entries()) {
    const subject = subjectOf(`codecs[${index}]`);
    const { type, name } = checkCodec(value, `codecs[${index}]`);
    if (taken.has(type))
      throw new TypeError(`${subject} is a second codec for ${type.name}. Keep one.`);
    if (taken.has(name))
      throw new TypeError(`${subject} repeats the name "${name}". Pick another.`);
    taken.add(type).add(name ?? type);
  }
}

function checkCodec(codec: unknown, option: string): Codec {
  if (!isRecord(codec)) throw invalidValue(subjectOf(option), `like ${EXAMPLE}`, codec);
  // A codec that is an instance of a class may have fields of its own.
  const fields = typeName(codec) === 'Object' ? Object.keys(codec) : [];
  const unknown = fields.find((field) => !Object.hasOwn(CODEC_CHECKS, field));
  if (unknown !== undefined) {
    const known = Object.keys(CODEC_CHECKS).join(', ');
    throw new TypeError(`${subjectOf(option)} has an unknown field "${unknown}". Use ${known}.`);
  }
  for (const [field, check] of Object.entries(CODEC_CHECKS)) {
    if (field !== 'name' || codec.name !== undefined)
      check(codec[field], subjectOf(`${option}.${field}`));
  }
  return codec as unknown as Codec;
}

function codecType(type: unknown, subject: string): void {
  knownClass(type, subject);
  if (type === Object || type === Array)
    throw new TypeError(`${subject} cannot be Object or Array.`);
}

export function knownClass(type: unknown, subject: string): void {
  if (type === undefined)
    throw new TypeError(`${subject} is undefined, not a class. Look for a circular import.`);
  if (typeof type !== 'function' || !type.prototype) throw invalidValue(subject, 'a class', type);
}

function subjectOf(option: string): string {
  return `CacheModule: the option "${option}"`;
}
