import { types } from 'node:util';
import { StoredError } from '../stored-error.js';
import { UnstorableValueError } from '../unstorable.js';
import type { Codec, KnownClass } from './codec.js';
import { Envelope } from './envelope.js';
import { customFormat, ExactFormat } from './format.js';
import type { SerializerOptions } from './options.js';
import { nameIn, TypeRegistry } from './type-registry.js';

/**
 * Turns one cache's values into bytes and back. `binding` is the entry's stored name: with a secret,
 * bytes decode only under the name that they were encoded for.
 */
export interface ValueSerializer {
  /**
   * Throws an `UnstorableValueError` for a value that would not come back equal.
   *
   * @example
   * const bytes = serializer.encode(write.value, name);
   */
  encode(value: unknown, binding: string): Buffer;
  /**
   * `undefined` is a miss. It never throws, and the value shares no memory with `bytes`.
   *
   * @example
   * const value = serializer.decode(bytes, name)?.value;
   */
  decode(bytes: Buffer, binding: string): { value: unknown } | undefined;
  /**
   * Whether the bytes are whole and have our secret. `decode` may still miss, on an unknown class.
   *
   * @example
   * const isGarbled = !serializer.isIntact(bytes, name);
   */
  isIntact(bytes: Buffer, binding: string): boolean;
}

export interface SerializerContext {
  readonly classes: readonly KnownClass[];
  readonly codecs: readonly Codec[];
  readonly warn: (message: string) => void;
}

export function createSerializer(
  cacheName: string,
  options: SerializerOptions,
  context: SerializerContext,
): ValueSerializer {
  const envelope = new Envelope(options);
  const errorEnvelope = new Envelope(options, 'error');
  const exact = new ExactFormat(
    new TypeRegistry(context.classes, context.codecs),
    unknownTypesWarning(cacheName, context),
  );
  const format = options.serializer ? customFormat(options.serializer) : exact;

  return {
    encode(value, binding) {
      try {
        // An error has to keep its class, so it never goes through the user's serializer.
        if (value instanceof StoredError)
          return errorEnvelope.seal(exact.write(value.error), binding);
        return envelope.seal(format.write(value), binding);
      } catch (error) {
        throw error instanceof UnstorableValueError ? error : failure(error, options);
      }
    },
    decode(bytes, binding) {
      try {
        const payload = envelope.open(bytes, binding);
        if (payload) return format.read(payload);
        const errorPayload = errorEnvelope.open(bytes, binding);
        const error = errorPayload && exact.read(errorPayload);
        return error && { value: new StoredError(error.value) };
      } catch {
        return undefined;
      }
    },
    isIntact(bytes, binding) {
      try {
        return envelope.open(bytes, binding) !== undefined;
      } catch {
        return false;
      }
    },
  };
}

function unknownTypesWarning(
  cacheName: string,
  context: SerializerContext,
): (ids: readonly string[]) => void {
  let warned = false;
  return (ids) => {
    if (warned) return;
    warned = true;
    // The names come from stored bytes, which must not be able to write lines of their own.
    const names = ids.map(nameIn).join(', ').replace(/\p{C}/gu, '?').slice(0, 200);
    context.warn(
      `${cacheName} missed an entry with a class that it has not returned in this process yet, ` +
        `or that has changed since the entry was stored: ${names}. ` +
        'To hit from the first call, list it in the "classes" option.',
    );
  };
}

function failure(cause: unknown, { serializer }: SerializerOptions): UnstorableValueError {
  const reason = types.isNativeError(cause) ? cause.message : 'no reason given';
  const suspect = serializer ? `the store's "serializer" option` : 'the codecs of its types';
  const message = `the value could not be encoded (${reason}). Check ${suspect}.`;
  return new UnstorableValueError(message, { cause });
}
