/** Turns values into bytes and back, synchronously. The `node:v8` module is one. */
export interface Serializer {
  /** If it throws, the value is not stored. A string is stored as UTF-8. */
  serialize(value: unknown): Uint8Array | string;
  /** Receives bytes of its own, which it may keep. If it throws, the entry is a miss. */
  deserialize(bytes: Buffer): unknown;
}

export interface SerializerOptions {
  /**
   * Replaces the built-in serializer, and with it `classes`, `codecs` and the check that a value
   * comes back equal. Default: the built-in one.
   */
  readonly serializer?: Serializer;
  /** Compresses entries of more than `above` bytes; `true` means 1,024. Default: `false`. */
  readonly compress?: boolean | { readonly above: number };
  /**
   * Encrypts and authenticates values with a key derived from this. An entry written with another
   * secret, or with none, is a miss. Default: no encryption.
   */
  readonly secret?: string;
}

export const SERIALIZER_OPTIONS = ['serializer', 'compress', 'secret'] as const;

/** Checks these three among a store's options. `where` names the store: `'redisStore'`. */
export function checkSerializerOptions(options: SerializerOptions, where: string): void {
  const { serializer, compress, secret } = options;
  const fail = (option: string, expected: string): never => {
    throw new TypeError(`${where}: the option "${option}" must be ${expected}.`);
  };
  if (serializer !== undefined && !isSerializer(serializer)) {
    fail('serializer', 'an object with the functions serialize(value) and deserialize(bytes)');
  }
  if (compress !== undefined && typeof compress !== 'boolean' && !isThreshold(compress)) {
    fail('compress', 'true, false or { above: a number of bytes }');
  }
  if (secret !== undefined && (typeof secret !== 'string' || secret === '')) {
    fail('secret', 'a string that is not empty');
  }
}

function isSerializer(serializer: Partial<Serializer> | null): boolean {
  return (
    typeof serializer?.serialize === 'function' && typeof serializer.deserialize === 'function'
  );
}

function isThreshold(compress: { readonly above: number } | null): boolean {
  if (compress === null || Object.keys(compress).length !== 1) return false;
  return Number.isInteger(compress.above) && compress.above >= 0;
}
