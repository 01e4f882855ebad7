import { URL, URLSearchParams } from 'node:url';
import { processWide } from '../util/process-wide.js';
import type { DataGraph, DataNode } from './data-graph.js';
import { type DataType, isObject } from './data-type.js';
import { perPrototype, prototypeOf } from './prototypes.js';
import { isSameList, spreadFor } from './shape-cloners.js';
import { ARRAY, holdsOnlyNumbers, OBJECT, shallowSize, type SizeMeter, WORD } from './size.js';

type Fields = Record<PropertyKey, unknown>;

/** Stands for the object that the shell at this index makes. */
class Placeholder {
  readonly #isPlaceholder = true;

  constructor(readonly index: number) {}

  /** Unlike `instanceof`, this runs no trap of a proxy. */
  static is(value: unknown): value is Placeholder {
    return isObject(value) && #isPlaceholder in value;
  }
}

/**
 * The properties of a copy's objects that refer to others. Each takes three items: the holder's index,
 * the key and the target's index. An object for each would give the garbage collector more to move.
 */
type Links = PropertyKey[];

/** What an empty shell lacks. A `Placeholder` stands for each object that is copied too. */
interface Filling {
  readonly index: number;
  readonly type: DataType;
  readonly items: readonly unknown[];
  readonly keys: readonly PropertyKey[];
  readonly descriptors: readonly PropertyDescriptor[];
  /** Freezes or seals the copy, or stops it from growing, if the original was so. */
  readonly lock: ((value: object) => unknown) | undefined;
}

const BYTES_PER_VALUE = 64;
// What the parts of a snapshot take, each with its place in a list.
const SNAPSHOT_BYTES = OBJECT + 5 * WORD + 2 * ARRAY;
const SHELL_BYTES = 2 * WORD;
const FILLING_BYTES = OBJECT + 7 * WORD + 3 * ARRAY;
const DESCRIPTOR_BYTES = OBJECT + 5 * WORD;
const NONE: readonly never[] = [];

/**
 * A value as it was at one moment, prepared for fast copying. A copy takes two steps: make every
 * object, then set the references between them. That handles cycles, shared references and any depth
 * without special cases.
 */
class ValueSnapshot {
  /** How many values a copy touches. Buffers count as one for each 64 bytes. */
  readonly weight: number;
  /** The two parts of each object's `Shell`. */
  readonly makers: readonly Shell['make'][];
  readonly templates: readonly unknown[];
  readonly links: Readonly<Links>;
  readonly fillings: readonly Filling[];

  /**
   * The graph holds the objects to copy. Whatever else they refer to is shared. The meter gets all that
   * the snapshot keeps alive. Once the meter is above its limit, the snapshot is left unfinished.
   */
  constructor(graph: DataGraph, meter?: SizeMeter) {
    const makers = new Array<Shell['make']>(graph.size);
    const templates = new Array<unknown>(graph.size);
    const links: Links = [];
    const fillings: Filling[] = [];
    const shapes: Shape[] = [];
    /** Every value in the graph passes through here once. */
    const indexOf = (value: unknown): number | undefined => {
      const index = isObject(value) ? graph.get(value)?.index : undefined;
      if (index === undefined) meter?.add(value);
      return index;
    };

    let count = 0;
    for (const node of graph.values()) node.index = count++;

    this.weight = 1;
    for (const node of graph.values()) {
      const filled = filledShell(node, shapes);
      if (meter) meter.bytes += SHELL_BYTES + (filled ? templateSize(node) : fillingSize(node));
      if (meter?.isAboveMax) break;
      if (!filled) fillings.push(fillingOf(node, indexOf));
      else if (node.isLeaf) meter?.addFields(node);
      else addLinks(links, node, filled.template as Fields, indexOf);
      const { make, template } = filled ?? emptyShell(node);
      makers[node.index] = make;
      templates[node.index] = template;
      this.weight += weightOf(node);
    }
    if (meter) meter.bytes += SNAPSHOT_BYTES + links.length * WORD;
    this.makers = makers;
    this.templates = templates;
    this.links = trimmed(links);
    this.fillings = trimmed(fillings);
  }

  /** A new copy, which shares no data with the value or with any other copy. */
  copy(): unknown {
    const { makers, templates, links, fillings } = this;
    const made = new Array<object>(makers.length);
    for (let i = 0; i < makers.length; i++) made[i] = makers[i](templates[i] as never);
    for (let i = 0; i < links.length; i += 3)
      (made[links[i] as number] as Fields)[links[i + 1]] = made[links[i + 2] as number];
    for (let i = 0; i < fillings.length; i++) fill(fillings[i], made);
    return made[0];
  }
}

/** The ES module and the CommonJS build share this class, so each recognises the other's snapshots. */
export const Snapshot = processWide('snapshot', () => ValueSnapshot);
export type Snapshot = ValueSnapshot;

type IndexOf = (value: unknown) => number | undefined;

function addLinks(links: Links, node: DataNode, template: Fields, indexOf: IndexOf): void {
  const { items, keys, descriptors } = node;
  if (holdsOnlyNumbers(node.type.kind, node)) return;
  for (let i = 0; i < items.length + keys.length; i++) {
    // A filled shell has elements or properties, never both.
    const target = indexOf(keys.length > 0 ? descriptors[i].value : items[i]);
    if (target === undefined) continue;
    const key = keys.length > 0 ? keys[i] : i;
    links.push(node.index, key, target);
    // The template must not keep the original alive.
    template[key] = null;
  }
}

function fillingOf(node: DataNode, indexOf: IndexOf): Filling {
  const { index, value, type, items, keys, descriptors } = node;
  const withPlaceholder = (item: unknown): unknown => {
    const target = indexOf(item);
    return target === undefined ? item : new Placeholder(target);
  };
  return {
    index,
    type,
    keys,
    items: trimmed(Array.from(items, withPlaceholder)),
    descriptors: descriptors.map((descriptor) =>
      'value' in descriptor
        ? { ...descriptor, value: withPlaceholder(descriptor.value) }
        : descriptor,
    ),
    lock: lockOf(value, type),
  };
}

function lockOf(value: object, { kind }: DataType): Filling['lock'] {
  if (Object.isExtensible(value)) return undefined;
  if (kind !== 'array' || !Object.isSealed(value)) return Object.preventExtensions;
  return Object.isFrozen(value) ? Object.freeze : Object.seal;
}

function fill({ index, type, items, keys, descriptors, lock }: Filling, made: object[]): void {
  const copy = made[index];
  const resolved = (item: unknown): unknown => (Placeholder.is(item) ? made[item.index] : item);

  for (let i = 0; i < items.length; i++) {
    const item = resolved(items[i]);
    if (type.kind === 'map') (copy as Map<unknown, unknown>).set(item, resolved(items[++i]));
    else if (type.kind === 'set') (copy as Set<unknown>).add(item);
    else (copy as unknown[]).push(item);
  }
  keys.forEach((key, i) => {
    const descriptor = descriptors[i];
    const value = resolved(descriptor.value);
    Object.defineProperty(copy, key, isObject(value) ? { ...descriptor, value } : descriptor);
  });
  // The prototype is set last, so that `set`, `add` and `push` above are not those of a subclass.
  if (prototypeOf(copy) !== type.prototype) Object.setPrototypeOf(copy, type.prototype);
  lock?.(copy);
}

function templateSize(node: DataNode): number {
  // The template of a Date is its time.
  return node.type.kind === 'date' ? 2 * WORD : shallowSize(node.value, node.type.kind, node);
}

/** A filling lists an object's items, so it needs no hash table for those of a Map or a Set. */
function fillingSize({ value, type, items, keys, descriptors }: DataNode): number {
  const template = shallowSize(value, type.kind, { items: NONE, keys, descriptors });
  return FILLING_BYTES + template + items.length * WORD + keys.length * DESCRIPTOR_BYTES;
}

function weightOf({ value, type, items, keys }: DataNode): number {
  return type.kind === 'bytes'
    ? Math.ceil((value as ArrayBuffer).byteLength / BYTES_PER_VALUE)
    : items.length + keys.length;
}

/** An array that grew by `push` has unused capacity. A copy of it has none, which saves memory. */
function trimmed<T>(list: T[]): readonly T[] {
  return list.length === 0 ? NONE : list.slice();
}

/** Makes one object of a copy. Its references to the other objects are filled in afterwards. */
interface Shell {
  readonly make: (template: never) => object;
  readonly template: unknown;
}

/** Fake timers may replace the global later on. */
const RealDate = Date;
const TYPED_ARRAY = prototypeOf(Uint8Array.prototype) as Uint8Array;

const newDate = (time: number): Date => new RealDate(time);
const newArray = (items: unknown[]): unknown[] => items.slice();

const instanceMaker = perPrototype(
  (prototype) =>
    (fields: object): object =>
      Object.assign(Object.create(prototype) as object, fields),
);

/** For the commonest objects, a shell that comes with all its properties or elements in place. */
function filledShell(node: DataNode, shapes: Shape[]): Shell | undefined {
  const { type, keys, items } = node;
  const { kind, prototype } = type;
  if (!node.isExtensible) return undefined;
  if (kind === 'object' && prototype !== null && node.hasPlainFields) {
    const { make } = shapeOf(prototype, keys, shapes);
    // Unlike a spread, this gives all objects with the same keys the same hidden class.
    return make && shell(make, Object.assign({}, node.value));
  }
  if (keys.length > 0) return undefined;
  if (kind === 'array' && prototype === Array.prototype) return shell(newArray, items.slice());
  if (kind === 'date' && prototype === RealDate.prototype) return emptyShell(node);
  return undefined;
}

/** A shell of the right kind, which still lacks its prototype, properties and items. */
function emptyShell({ value, type }: DataNode): Shell {
  switch (type.kind) {
    case 'object':
      return shell((prototype) => Object.create(prototype) as object, type.prototype);
    case 'array':
      return shell(() => [], undefined);
    case 'map':
      return shell(() => new Map(), undefined);
    case 'set':
      return shell(() => new Set(), undefined);
    case 'error':
      return shell(newError, undefined);
    case 'date':
      return shell(newDate, RealDate.prototype.getTime.call(value));
    case 'regexp':
      return shell((pattern) => new RegExp(pattern), new RegExp(value as RegExp));
    case 'bytes':
      return shell(copyBytes, copyBytes(value));
    case 'url':
      return shell((href) => new URL(href), (value as URL).href);
    case 'query':
      return shell((text) => new URLSearchParams(text), (value as URLSearchParams).toString());
  }
}

function shell<T>(make: (template: T) => object, template: T): Shell {
  return { make, template };
}

/** The objects that have one prototype and the same keys in the same order. */
interface Shape {
  readonly prototype: object;
  readonly keys: readonly PropertyKey[];
  /** Absent if assigning the fields could run a setter. */
  readonly make: ((fields: object) => object) | undefined;
}

const MAX_KNOWN_SHAPES = 16;

/** The rows of one value have few shapes, so each is worked out once and added to `known`. */
function shapeOf(prototype: object, keys: readonly PropertyKey[], known: Shape[]): Shape {
  for (const shape of known) {
    if (shape.prototype === prototype && isSameList(shape.keys, keys)) return shape;
  }
  let make: Shape['make'];
  if (keys.every((key) => !(key in prototype) || key === 'constructor')) {
    make = prototype === Object.prototype ? spreadFor(keys) : instanceMaker(prototype);
  }
  const shape = { prototype, keys, make };
  if (known.length < MAX_KNOWN_SHAPES) known.push(shape);
  return shape;
}

function newError(): Error {
  const error = new Error();
  delete error.stack;
  return error;
}

function copyBytes(bytes: object): object {
  if (!ArrayBuffer.isView(bytes)) return (bytes as ArrayBuffer).slice(0);
  // A Buffer's own `slice` shares its memory.
  if ('BYTES_PER_ELEMENT' in bytes) return TYPED_ARRAY.slice.call(bytes);
  return new DataView(bytes.buffer.slice(bytes.byteOffset, bytes.byteOffset + bytes.byteLength));
}
