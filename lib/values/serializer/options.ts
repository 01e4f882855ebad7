import { isRecord, secretRule } from '../../util/check-options.js';

/** Turns values into bytes and back, synchronously. The `node:v8` module is one. */
export interface Serializer {
  /**
   * If it throws, the value is not stored. A string is stored as UTF-8.
   *
   * @example serialize: (value) => v8.serialize(value)
   */
  serialize(value: unknown): Uint8Array | string;
  /**
   * Receives bytes of its own, which it may keep. If it throws, the entry is a miss.
   *
   * @example deserialize: (bytes) => v8.deserialize(bytes)
   */
  deserialize(bytes: Buffer): unknown;
}

export interface SerializerOptions {
  /**
   * Replaces the built-in serializer, and with it `classes`, `codecs` and the check that a value
   * comes back equal. Default: the built-in one.
   *
   * @example serializer: { serialize: v8.serialize, deserialize: v8.deserialize }
   */
  readonly serializer?: Serializer;
  /**
   * Compresses entries of more than `above` bytes; `true` means 1,024. Default: `false`.
   *
   * @example compress: { above: 4096 }
   */
  readonly compress?:
    | boolean
    | {
        /**
         * An entry of more than this many bytes is compressed.
         *
         * @example above: 4096
         */
        readonly above: number;
      };
  /**
   * Encrypts and authenticates values with a key derived from this. An entry written with another
   * secret, or with none, is a miss. Default: no encryption.
   *
   * @example secret: process.env.CACHE_SECRET
   */
  readonly secret?: string;
}

const CHECKS = {
  serializer: secretRule(
    'an object with the functions serialize(value) and deserialize(bytes)',
    isSerializer,
  ),
  compress: secretRule(
    'true, false or { above: a number of bytes }',
    (value) => typeof value === 'boolean' || isThreshold(value),
  ),
  secret: secretRule(
    'a string that is not empty',
    (value) => typeof value === 'string' && value !== '',
  ),
};

/** Checks these three among a store's options. `where` names the store: `'redisStore'`. */
export function checkSerializerOptions(options: SerializerOptions, where: string): void {
  for (const [name, check] of Object.entries(CHECKS)) {
    const value = options[name as keyof SerializerOptions];
    if (value !== undefined) check(value, `${where}: the option "${name}"`);
  }
}

function isSerializer(value: unknown): boolean {
  const { serialize, deserialize } = Object(value) as Partial<Record<keyof Serializer, unknown>>;
  return typeof serialize === 'function' && typeof deserialize === 'function';
}

function isThreshold(value: unknown): boolean {
  if (!isRecord(value) || Object.keys(value).length !== 1) return false;
  return Number.isInteger(value.above) && Number(value.above) >= 0;
}
