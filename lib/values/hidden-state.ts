import {
  functionsOf,
  isNative,
  ownClassName,
  ownClassSource,
  ownValue,
  perPrototype,
  prototypeOf,
  sourceOf,
} from './prototypes.js';
import { stripLiterals } from './strip-literals.js';
import { temporalName } from './temporal.js';

/** The native classes whose whole state can be read. */
const READABLE_NATIVE =
  /^(?:Object|Date|RegExp|Map|Set|ArrayBuffer|DataView|\w*Error|(?:Typed|\w+\d\w*)?Array)$/;

const PRIVATE_NAME = /#[\p{ID_Continue}$]+/gu;
const STATIC_PRIVATE_NAME =
  /\bstatic\s*(?:(?:async|get|set|accessor)\s*)?\*?\s*(#[\p{ID_Continue}$]+)/gu;

/** How a constructor sets up a private member once it is compiled for ES2021 or older. */
const STAND_INS = [
  // Babel and SWC.
  /class_?private_?(?:field|method)_?init[\w$.)\]["]*\(\s*(?:_?this|_assert)/i,
  // esbuild.
  /__privateAdd[\w$]*\(\s*this\b/,
  // TypeScript, for methods.
  /_instances[\w$]*\.add\(\s*this\s*\)/,
  // TypeScript, for fields, and a WeakMap by hand. `Reflect.set` and lodash write a visible
  // property, and bson's `__idCache` only remembers what an ObjectId's fields already say.
  /(?<![\w$.])(?!(?:Reflect|_|lodash\w*|__idCache)\.)[\w$]+\.set\(\s*this\s*,/,
];

/** A method that reads a WeakMap by hand. Code outside the class may be what fills that map. */
const READS_WEAK_MAP = /(?<![\w$])(?!__idCache\.)[\w$]+\.get\(\s*this\s*\)/;

/**
 * Whether instances may hold state that their properties do not show, so that they cannot be
 * compared, copied or rebuilt from those: private members, or a native class's internal slots.
 */
export const hasHiddenState: (prototype: object) => boolean = perPrototype((prototype) => {
  const parent = prototypeOf(prototype);
  return declaresHiddenState(prototype) || (parent !== null && hasHiddenState(parent));
});

function declaresHiddenState(prototype: object): boolean {
  if (temporalName(prototype) !== '' || readsWeakMap(prototype)) return true;
  const source = ownClassSource(prototype);
  // The prototypes of native iterators and generators have no class.
  if (source === undefined) return isNative(sourceOf(ownValue(prototype, 'next')));
  if (isNative(source)) return !READABLE_NATIVE.test(ownClassName(prototype));
  if (!/#|private|\.(?:set|add)\(/i.test(source)) return false;
  const code = stripLiterals(source);
  return hasPrivateMember(code) || STAND_INS.some((pattern) => pattern.test(code));
}

function readsWeakMap(prototype: object): boolean {
  return functionsOf(prototype).some(({ key, code }) => {
    const source = key === 'constructor' ? '' : (sourceOf(code) ?? '');
    return source.includes('.get(') && READS_WEAK_MAP.test(stripLiterals(source));
  });
}

function hasPrivateMember(code: string): boolean {
  const statics = new Set(Array.from(code.matchAll(STATIC_PRIVATE_NAME), ([, name]) => name));
  return code.match(PRIVATE_NAME)?.some((name) => !statics.has(name)) ?? false;
}
