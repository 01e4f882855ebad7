import { Buffer } from 'node:buffer';
import { EventEmitter } from 'node:events';
import { URL, URLSearchParams } from 'node:url';
import { types } from 'node:util';
import { hasHiddenState } from './hidden-state.js';
import { isMomentLocale, libraryTypeOfClass } from './libraries.js';
import {
  chainOf,
  isNative,
  ownClassName,
  ownClassSource,
  ownKeysOf,
  perPrototype,
  prototypeOf,
} from './prototypes.js';
import { showsMoreThanFields, type StateReader, stateReadersOf } from './state-probe.js';
import type { WalkLimit } from './walk-limit.js';

/** What an object holds besides its properties. `'bytes'` is an ArrayBuffer or a view of one. */
export type Kind =
  'object' | 'array' | 'map' | 'set' | 'date' | 'regexp' | 'error' | 'bytes' | 'url' | 'query';

export interface DataType {
  readonly kind: Kind;
  readonly prototype: object | null;
  /** The name of a built-in type. An instance of any other class has none. */
  readonly builtIn?: string;
}

/** What is known of the objects that have one prototype. */
interface ClassInfo {
  /** `undefined` if they are not data. */
  type: DataType | undefined;
  /** Set until an instance has shown whether the class keeps state outside its properties. */
  readers: readonly StateReader[] | undefined;
}

const { isProxy } = types;

const PLAIN: DataType = { kind: 'object', prototype: Object.prototype, builtIn: 'Object' };
const BARE: DataType = { kind: 'object', prototype: null, builtIn: 'Bare' };

const NODE_TYPES: readonly DataType[] = [
  { kind: 'bytes', prototype: Buffer.prototype as object, builtIn: 'Buffer' },
  { kind: 'url', prototype: URL.prototype, builtIn: 'URL' },
  { kind: 'query', prototype: URLSearchParams.prototype, builtIn: 'URLSearchParams' },
];

/** Built-ins are known by name: each realm has its own, and Jest runs tests in a second realm. */
const NATIVE_KINDS = new Map<string, Kind>([
  ['Array', 'array'],
  ['Map', 'map'],
  ['Set', 'set'],
  ['Date', 'date'],
  ['RegExp', 'regexp'],
  ['Error', 'error'],
  ['TypedArray', 'bytes'],
  ['ArrayBuffer', 'bytes'],
  ['DataView', 'bytes'],
]);

export function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

/**
 * How to read an object, or `undefined` if its type is not data: a proxy, an event emitter (so any
 * stream, socket, request and most clients), or a class with hidden state.
 */
export function dataTypeOf(value: object): DataType | undefined {
  if (isProxy(value)) return undefined;
  const prototype = prototypeOf(value);
  if (prototype === null && (types.isModuleNamespaceObject(value) || types.isExternal(value))) {
    return undefined;
  }
  const type =
    prototype === Object.prototype ? PLAIN : prototype ? typeOfInstance(value, prototype) : BARE;
  return type && isOfKind(value, type.kind) ? type : undefined;
}

/** A prototype alone proves nothing: `Object.create(Map.prototype)` is no Map. */
function isOfKind(value: object, kind: Kind): boolean {
  switch (kind) {
    case 'array':
      return Array.isArray(value);
    case 'map':
      return types.isMap(value);
    case 'set':
      return types.isSet(value);
    case 'date':
      return types.isDate(value);
    case 'regexp':
      return types.isRegExp(value);
    case 'bytes':
      return ArrayBuffer.isView(value) || types.isArrayBuffer(value);
    default:
      return !Array.isArray(value);
  }
}

function typeOfInstance(value: object, prototype: object): DataType | undefined {
  const info = classInfoOf(prototype);
  const { readers } = info;
  if (readers === undefined) return info.type;
  // Cleared first, since a reader may call a cached method with this same object.
  info.readers = undefined;
  if (showsMoreThanFields(value, readers)) info.type = undefined;
  // An instance without properties may just have no state yet, so it does not speak for the others.
  else if (Reflect.ownKeys(value).length === 0) info.readers = readers;
  return info.type;
}

const classInfoOf = perPrototype((prototype): ClassInfo => {
  const type = typeFor(prototype);
  // The libraries that we know keep their state in properties, and their `toJSON` runs user hooks.
  const isUnknownClass = type?.kind === 'object' && !type.builtIn && !libraryTypeOfClass(prototype);
  const readers = isUnknownClass ? stateReadersOf(prototype) : [];
  return { type, readers: readers.length > 0 ? readers : undefined };
});

function typeFor(prototype: object): DataType | undefined {
  const known = NODE_TYPES.find((type) => type.prototype === prototype);
  if (known) return known;
  const chain = chainOf(prototype);
  if (chain.some(isLive) || hasHiddenState(prototype) || isMomentLocale(prototype))
    return undefined;
  // Fast query string parsers make objects with an empty prototype. Treat that like a null one.
  if (chain.every((link) => Reflect.ownKeys(link).length === 0)) return { ...BARE, prototype };

  const natives = chain.filter((link) => isNative(ownClassSource(link)));
  const kind = natives.map((link) => NATIVE_KINDS.get(ownClassName(link))).find(Boolean);
  const builtIn = natives[0] === prototype ? ownClassName(prototype) : undefined;
  // A subclass of a typed array may have fields, and finding them would mean listing every index.
  if (kind === 'bytes' && builtIn === undefined) return undefined;
  return { kind: kind ?? 'object', prototype, builtIn };
}

function isLive(link: object): boolean {
  return link === EventEmitter.prototype || isProxy(link) || ownClassName(link) === 'EventTarget';
}

/** The bytes of an object of kind `'bytes'`, not copied. */
export function bytesOf(value: object): Buffer {
  return ArrayBuffer.isView(value)
    ? Buffer.from(value.buffer, value.byteOffset, value.byteLength)
    : Buffer.from(value as ArrayBuffer);
}

/** All that an object refers to, read without running its getters or overridden methods. */
export interface Contents {
  /** The elements of an array without holes, a Set's members, or a Map's keys and values in turn. */
  readonly items: readonly unknown[];
  /** The own properties that are not among the items. */
  readonly keys: readonly (string | symbol)[];
  readonly descriptors: readonly PropertyDescriptor[];
}

const NONE: readonly never[] = [];

export function contentsOf(value: object, kind: Kind, limit?: WalkLimit): Contents {
  limit?.expect(itemCountOf(value, kind));
  let keys = kind === 'bytes' ? NONE : ownKeysOf(value);
  let items = itemsOf(value, kind);
  if (kind === 'array' && hasNoHoles(value as unknown[], keys)) {
    items = value as unknown[];
    keys = keys.slice(items.length + 1);
  }
  limit?.count(items.length + keys.length);
  const descriptors = new Array<PropertyDescriptor>(keys.length);
  for (let i = 0; i < keys.length; i++) descriptors[i] = descriptorOf(value, keys[i], kind);
  return { items, keys, descriptors };
}

const SAMPLES = 64;

/** About how many items an object has, found without listing them. */
export function itemCountOf(value: object, kind: Kind): number {
  if (kind === 'map') return 2 * Reflect.get(Map.prototype, 'size', value);
  if (kind === 'set') return Reflect.get(Set.prototype, 'size', value);
  if (kind !== 'array') return 0;
  const { length } = value as unknown[];
  if (length < SAMPLES ** 2) return length;
  // An array that is indexed by ids may be nearly all holes.
  const step = Math.floor(length / SAMPLES);
  let count = 0;
  for (let i = 0; i < SAMPLES; i++) if (Object.hasOwn(value, i * step + (i % 7))) count += step;
  return count;
}

/** An array lists its indices first, then `length`, then whatever was added to it. */
export function hasNoHoles(array: readonly unknown[], keys: readonly PropertyKey[]): boolean {
  return keys[array.length] === 'length';
}

/** A Set's members, or a Map's keys and values in turn. */
export function itemsOf(value: object, kind: Kind): readonly unknown[] {
  if (kind === 'set') return [...Set.prototype.values.call(value)];
  if (kind !== 'map') return NONE;
  const items: unknown[] = [];
  Map.prototype.forEach.call(value, (item, key) => items.push(key, item));
  return items;
}

function descriptorOf(value: object, key: PropertyKey, kind: Kind): PropertyDescriptor {
  const descriptor = Object.getOwnPropertyDescriptor(value, key) as PropertyDescriptor;
  if (kind !== 'error' || key !== 'stack' || 'value' in descriptor) return descriptor;
  // From Node 22 on, `stack` is an accessor that works only on the error that it was made for.
  const { enumerable, configurable } = descriptor;
  return { value: (value as Error).stack, writable: true, enumerable, configurable };
}
