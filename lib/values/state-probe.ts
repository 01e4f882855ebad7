import { isDeepStrictEqual, types } from 'node:util';
import { chainOf, functionsOf, isNative, ownClassSource, sourceOf } from './prototypes.js';
import { stripLiterals } from './strip-literals.js';

/** A method or getter that shows an instance's state. */
export type StateReader = (this: object) => unknown;

const CONVERSIONS: readonly PropertyKey[] = ['toJSON', 'toString', 'valueOf'];
/** `this` as a whole, as in `slotsOf(this)`. Only such code can look up state by identity. */
const PASSES_THIS = /(?:[(,=]\s*)this\s*(?:[,);}]|$)/m;
const READS_PROPERTY = /\bthis\s*(?:\??\.|\[)/;
const THREW = Symbol('threw');

/**
 * The methods and getters of a class that could show state which is kept outside its instances.
 * Most classes have none, and their code is never run. A getter that reads a property is left out
 * too, since it may load a relation or fill a cache.
 */
export function stateReadersOf(prototype: object): StateReader[] {
  const links = chainOf(prototype).filter((link) => !isNative(ownClassSource(link)));
  const members = links.flatMap(functionsOf).filter(({ key }) => key !== 'constructor');
  if (!members.some(({ code }) => passesThis(code))) return [];
  return members
    .filter(({ key, isGetter, code }) =>
      isGetter
        ? passesThis(code) && !READS_PROPERTY.test(sourceOf(code) ?? '')
        : CONVERSIONS.includes(key),
    )
    .map(({ code }) => code);
}

/**
 * Whether an instance shows more than its properties hold. It is compared with a second object of
 * the same class and the same properties, which is all that a copy or a key would keep.
 */
export function showsMoreThanFields(value: object, readers: readonly StateReader[]): boolean {
  const rebuilt = Object.create(
    Object.getPrototypeOf(value) as object,
    Object.getOwnPropertyDescriptors(value),
  ) as object;
  return readers.some((reader) => {
    const shown = read(reader, value);
    if (isDeepStrictEqual(shown, read(reader, rebuilt))) return false;
    // A reader that uses the clock or a random number also differs from itself.
    return isDeepStrictEqual(shown, read(reader, value));
  });
}

function passesThis(code: StateReader): boolean {
  const source = sourceOf(code) ?? '';
  return PASSES_THIS.test(source) && PASSES_THIS.test(stripLiterals(source));
}

function read(reader: StateReader, value: object): unknown {
  try {
    const shown = reader.call(value);
    if (!types.isPromise(shown)) return shown;
    // Nobody awaits this promise, so its rejection would end the process.
    shown.catch(() => undefined);
    return undefined;
  } catch {
    return THREW;
  }
}
