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
  /** Applies to instances of exactly this class. A subclass needs a codec of its own. */
  readonly type: KnownClass<T>;
  /**
   * What entries call the type. Change it when `encode` changes its output.
   * Default: the name of the class, with a digest of its source and of the codec's.
   */
  readonly name?: string;
  /** Returns, synchronously, any value that can be stored. */
  readonly encode: (value: T) => Encoded;
  /** Rebuilds the instance, synchronously. If it throws, the entry is a miss. */
  readonly decode: (encoded: Encoded) => T;
}

const CODEC_FIELDS = ['type', 'name', 'encode', 'decode'];
const EXAMPLE = '{ type: Decimal, encode: (d) => d.toString(), decode: (s) => new Decimal(s) }';

/** Checks the module's `classes` and `codecs` options. Either may be `undefined`. */
export function checkTypes(classes: unknown, codecs: unknown): void {
  for (const [index, type] of listOf(classes, 'classes').entries()) {
    checkClass(type, `classes[${index}]`);
  }
  const taken = new Set<unknown>();
  for (const [index, codec] of listOf(codecs, 'codecs').entries()) {
    const option = `codecs[${index}]`;
    checkCodec(codec, option);
    if (taken.has(codec.type)) fail(option, `is a second codec for ${codec.type.name}. Keep one`);
    if (taken.has(codec.name)) fail(option, `repeats the name "${codec.name}". Pick another`);
    taken.add(codec.type).add(codec.name ?? codec.type);
  }
}

function listOf(list: unknown, option: string): readonly unknown[] {
  if (list === undefined) return [];
  return Array.isArray(list) ? list : fail(option, 'must be an array');
}

function checkClass(type: unknown, option: string): void {
  if (type === undefined) fail(option, 'is undefined, not a class. Look for a circular import');
  if (typeof type !== 'function' || !type.prototype) fail(option, 'must be a class');
}

function checkCodec(codec: unknown, option: string): asserts codec is Codec {
  if (typeof codec !== 'object' || codec === null) fail(option, `must be like ${EXAMPLE}`);
  const { type, name, encode, decode } = codec as Record<string, unknown>;
  // A codec that is an instance of a class may have fields of its own.
  const fields = typeName(codec) === 'Object' ? Object.keys(codec) : [];
  const unknown = fields.find((field) => !CODEC_FIELDS.includes(field));
  if (unknown) fail(option, `has an unknown field "${unknown}". Use ${CODEC_FIELDS.join(', ')}`);
  checkClass(type, `${option}.type`);
  if (type === Object || type === Array) fail(`${option}.type`, 'cannot be Object or Array');
  if (typeof encode !== 'function') fail(`${option}.encode`, 'must be a function');
  if (typeof decode !== 'function') fail(`${option}.decode`, 'must be a function');
  if (name !== undefined && (typeof name !== 'string' || name === '')) {
    fail(`${option}.name`, 'must be a string that is not empty');
  }
}

function fail(option: string, problem: string): never {
  throw new TypeError(`CacheModule: the option "${option}" ${problem}.`);
}
