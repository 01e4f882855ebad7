import { types } from 'node:util';
import {
  type Callback,
  checkOptions,
  invalidValue,
  isRecord,
  syncCallback,
} from '../util/check-options.js';
import {
  chainOf,
  classPrototypeOf,
  ownClassName,
  perPrototype,
  prototypeOf,
  sourceOf,
} from '../values/prototypes.js';
import { type KnownClass, knownClass } from '../values/serializer/codec.js';
import { classLabel, labelWithSource } from './key-text.js';

/**
 * Gives a key to a class that you cannot add `toCacheKey()` to:
 * `{ type: RequestContext, key: (ctx) => [ctx.channelId, ctx.languageCode, ctx.activeUserId] }`.
 */
// `any` is what lets a list hold the keys of different classes, written inline without annotations.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export interface ClassKey<T = any> {
  /**
   * Applies to instances of this class and of its subclasses.
   *
   * @example type: RequestContext
   */
  readonly type: KnownClass<T>;
  /**
   * Returns, synchronously, all of the instance that a result may depend on.
   *
   * @example key: (ctx) => [ctx.channelId, ctx.languageCode, ctx.activeUserId]
   */
  readonly key: (value: T) => unknown;
}

/** How the instances of one class are written in a key. */
export interface KeyRule {
  /** The class that the option names, which may be an ancestor. */
  readonly className: string;
  readonly label: string;
  readonly key: Callback;
}

interface StatedKey {
  readonly key: Callback;
  /** The source of the user's function. */
  readonly source: string;
}

/** One application's `classKeys` option. */
export class ClassKeys {
  constructor(private readonly byPrototype: ReadonlyMap<object, StatedKey>) {}

  /** The nearest class decides, so a subclass's own `toCacheKey` comes before an ancestor's rule. */
  private readonly find = perPrototype((prototype): KeyRule | null => {
    for (const link of chainOf(prototype)) {
      const stated = this.byPrototype.get(link);
      if (stated) {
        // Another function may return the same values with another meaning.
        const label = labelWithSource(
          classLabel(classPrototypeOf(prototype) ?? link),
          stated.source,
        );
        return { className: ownClassName(link), label, key: stated.key };
      }
      if (types.isProxy(link) || Object.hasOwn(link, 'toCacheKey')) break;
    }
    return null;
  });

  ruleFor(value: object): KeyRule | undefined {
    const prototype = types.isProxy(value) ? null : prototypeOf(value);
    return (prototype && this.find(prototype)) ?? undefined;
  }
}

const EXAMPLE = '{ type: RequestContext, key: (ctx) => [ctx.channelId, ctx.activeUserId] }';
const CHECKS = { type: keyedClass, key: syncCallback };

export function checkClassKeys(value: unknown, subject: string): ClassKeys | undefined {
  if (!Array.isArray(value)) throw invalidValue(subject, `a list like [${EXAMPLE}]`, value);
  const byPrototype = new Map<object, StatedKey>();
  for (const [index, item] of (value as unknown[]).entries()) {
    const where = `${subject}, item ${index + 1}`;
    if (!isRecord(item)) throw invalidValue(where, `like ${EXAMPLE}`, item);
    checkOptions(item, CHECKS, where);
    // Both are required. Checking an absent one gives the error.
    const prototype = keyedClass(item.type, `${where}: "type"`);
    const key = syncCallback(item.key, `${where}: "key"`);
    if (byPrototype.has(prototype))
      throw new TypeError(`${where} is a second key for ${ownClassName(prototype)}. Keep one.`);
    byPrototype.set(prototype, { key, source: sourceOf(item.key) ?? '' });
  }
  return byPrototype.size > 0 ? new ClassKeys(byPrototype) : undefined;
}

/** Returns the class's prototype. */
function keyedClass(type: unknown, subject: string): object {
  knownClass(type, subject);
  const { prototype } = type as { prototype: object };
  if (
    prototypeOf(prototype) === null ||
    Array.isArray(prototype) ||
    typeof prototype === 'function'
  )
    throw new TypeError(`${subject} cannot be Object, Array or Function. Name a class.`);
  return prototype;
}
