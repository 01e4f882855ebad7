import { asIs, checkOptions } from '../../util/check-options.js';
import { checkSerializerOptions, type SerializerOptions } from './options.js';
import { createSerializer, type SerializerContext, type ValueSerializer } from './serializer.js';

/**
 * The serializer of the built-in stores, for one cache in a store of your own.
 *
 * @param spec What `Store.cache` was given.
 * @param context What `StoreRecipe.open` was given. It has the module's `classes` and `codecs`.
 * @example
 * const serializer = storeSerializer(spec, context, { compress: true });
 * const bytes = serializer.encode(write.value, name);
 */
export function storeSerializer(
  spec: { readonly name: string },
  context: SerializerContext,
  options: SerializerOptions = {},
): ValueSerializer {
  const where = 'storeSerializer';
  const { name } = Object(spec) as { name?: unknown };
  if (typeof name !== 'string' || !('classes' in Object(context)))
    throw new TypeError(
      `${where} takes the spec of a cache, then the context that "open" was given.`,
    );
  checkOptions(options, { serializer: asIs, compress: asIs, secret: asIs }, where);
  checkSerializerOptions(options, where);
  if ('secret' in options && options.secret === undefined) {
    context.warn(
      `${where} does not encrypt, because "secret" is undefined. Is its environment variable set? ` +
        'If you want no encryption, leave the option out.',
    );
  }
  return createSerializer(name, options, context);
}
