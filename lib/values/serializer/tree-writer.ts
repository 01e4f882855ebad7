/// <reference lib="es2024.string" />
import {
  bytesOf,
  type Contents,
  contentsOf,
  type DataType,
  dataTypeOf,
  type Kind,
} from '../data-type.js';
import { libraryTypeOfInstance } from '../libraries.js';
import { namesOwnClass, typeName } from '../prototypes.js';
import { WalkLimit } from '../walk-limit.js';
import { isMoreThanBytes } from './binary.js';
import { refusal, remedyFor } from './refusal.js';
import { checkSize, isTag, MAX_DEPTH, MAX_ITEMS, Tag, type Tree } from './tree.js';
import { nameIn, type StoredType, type TypeRegistry } from './type-registry.js';

/** Stands for the index of an object that a codec is still encoding, which nothing can refer to. */
const IN_CODEC = -1;

/** Turns one value into a tree, or throws an `UnstorableValueError` that says where it cannot. */
export class TreeWriter {
  readonly typeIds: string[] = [];
  readonly raw: Uint8Array[] = [];
  /** Whether the tree holds a tag. If not, unpacking it gives the value. */
  tagged = false;

  private readonly seen = new Map<object, number>();
  private readonly path: (string | number)[] = [];
  private readonly limit = new WalkLimit();
  private rawBytes = 0;
  /** A lower bound of the tree's size, to give up on a huge value before it is packed. */
  private treeBytes = 0;

  constructor(private readonly registry: TypeRegistry) {}

  write(value: unknown, owner?: object): Tree {
    this.count(typeof value === 'string' ? value.length + 1 : 1);
    switch (typeof value) {
      case 'string':
        if (survivesUtf8(value)) return value;
        return this.tag(Tag.Text, this.addRaw(Buffer.from(value, 'utf16le')));
      case 'number':
        return Object.is(value, -0) ? this.tag(Tag.NegativeZero, []) : value;
      case 'boolean':
        return value;
      case 'undefined':
        return this.tag(Tag.Undefined, []);
      case 'bigint':
        return this.tag(Tag.BigInt, [this.write(value.toString())]);
      case 'object':
        return value === null ? null : this.object(value);
      default:
        return this.refuse(`is a ${typeof value}`, remedyFor(owner));
    }
  }

  private count(bytes: number): void {
    this.treeBytes += bytes;
    checkSize(this.treeBytes + this.rawBytes);
  }

  private child(key: string | number, value: unknown, owner?: object): Tree {
    this.path.push(key);
    const tree = this.write(value, owner);
    this.path.pop();
    return tree;
  }

  private object(value: object): Tree {
    const index = this.seen.get(value);
    if (index === IN_CODEC) this.refuse('is part of what its codec returns', 'Leave the cycle out');
    if (index !== undefined) return this.tag(Tag.Reference, [index]);
    if (this.path.length >= MAX_DEPTH) {
      this.refuse(`is nested more than ${MAX_DEPTH} levels deep`, 'Flatten the value');
    }
    this.seen.set(value, this.seen.size);

    const coded = this.registry.withCodec(value);
    if (coded) return this.encoded(value, coded);
    const type = dataTypeOf(value) ?? this.refuseType(value);
    const library = type.builtIn ? undefined : libraryTypeOfInstance(value);
    if (library && !library.isSerializable) this.refuse(`is ${library.what}`, library.remedy);
    const tree = this.body(value, type);
    if (type.builtIn !== undefined && type.builtIn !== 'Bare' && type.kind !== 'error') return tree;
    const stored = this.registry.learn(type) ?? this.refuseType(value);
    return this.tag(Tag.Instance, [this.typeIndex(stored), tree]);
  }

  private encoded(value: object, type: StoredType): Tree {
    const index = this.seen.size - 1;
    this.seen.set(value, IN_CODEC);
    const encoded = this.child('encoded', type.codec?.encode(value));
    this.seen.set(value, index);
    return this.tag(Tag.Codec, [this.typeIndex(type), encoded]);
  }

  /** The object as the built-in type that it is or extends. */
  private body(value: object, { kind, builtIn = '' }: DataType): Tree {
    // Count the keys and not `length`, since holes take no room.
    if (kind === 'array' && Object.hasOwn(value, MAX_ITEMS)) {
      this.refuse(`has more than ${MAX_ITEMS} items`, 'Cache it in parts, or as a typed array');
    }
    const contents = contentsOf(value, kind, this.limit);
    const loss = lossOf(value, kind, contents);
    if (loss) this.refuse(loss, remedyFor(value));
    switch (kind) {
      case 'object':
        return this.fields(value, contents);
      case 'array':
        return this.array(value as unknown[], contents);
      case 'error':
        return this.tag(Tag.Error, this.properties(value, contents));
      case 'map':
        return this.tag(Tag.Map, this.items(contents.items, 2));
      case 'set':
        return this.tag(Tag.Set, this.items(contents.items));
      case 'date':
        return this.tag(Tag.Date, [Date.prototype.getTime.call(value)]);
      case 'regexp': {
        const { source, flags, lastIndex } = value as RegExp;
        return this.tag(Tag.RegExp, this.items([source, flags, lastIndex]));
      }
      case 'url':
        return this.tag(Tag.URL, [(value as URL).href]);
      case 'query':
        return this.tag(Tag.URLSearchParams, [(value as URLSearchParams).toString()]);
      case 'bytes':
        if (isMoreThanBytes(value, builtIn)) this.refuseType(value);
        return this.tag(Tag.Binary, [builtIn, ...this.addRaw(bytesOf(value))]);
    }
  }

  /** A record has its keys stored once. A `Map` spells them out, and is read as an object too. */
  private fields(object: object, contents: Contents): Tree {
    if (!fitsMap(contents)) return this.tag(Tag.IrregularObject, this.properties(object, contents));
    const keys = contents.keys as readonly string[];
    const trees = keys.map((key, i) => this.child(key, contents.descriptors[i].value, object));
    if (!fitsRecord(keys))
      return new Map(keys.map((key, i) => [this.write(key) as string, trees[i]]));
    const record: Record<string, Tree> = {};
    for (let i = 0; i < keys.length; i++) record[keys[i]] = trees[i];
    return record;
  }

  private array(array: unknown[], contents: Contents): Tree {
    if (contents.keys.length === 0 && hasPlainItems(array)) {
      const items = this.items(array);
      return isTag(items[0]) ? this.tag(Tag.Array, [items]) : items;
    }
    const all = contentsOf(array, 'object');
    const loss = lossOf(array, 'object', all);
    if (loss) this.refuse(loss, remedyFor(array));
    return this.tag(Tag.IrregularArray, [array.length, ...this.properties(array, all, 'length')]);
  }

  private items(items: readonly unknown[], perEntry = 1): Tree[] {
    // A loop, because `map` would construct a subclass of Array.
    const trees: Tree[] = [];
    for (let i = 0; i < items.length; i++)
      trees.push(this.child(Math.floor(i / perEntry), items[i]));
    return trees;
  }

  private properties(owner: object, { keys, descriptors }: Contents, except?: string): Tree[] {
    return (keys as readonly string[]).flatMap((key, i) => {
      if (key === except) return [];
      return [
        this.write(key),
        descriptors[i].enumerable,
        this.child(key, descriptors[i].value, owner),
      ];
    });
  }

  private typeIndex({ id }: StoredType): number {
    if (this.registry.isAmbiguous(id)) {
      this.refuse(
        `is of one of two classes named ${nameIn(id)} that have the same source`,
        'Give each a codec with its own "name" in the "codecs" option',
      );
    }
    const index = this.typeIds.indexOf(id);
    return index < 0 ? this.typeIds.push(id) - 1 : index;
  }

  private addRaw(bytes: Uint8Array): [offset: number, length: number] {
    this.raw.push(bytes);
    this.rawBytes += bytes.length;
    return [this.rawBytes - bytes.length, bytes.length];
  }

  private tag(tag: number, items: readonly Tree[]): Tree {
    this.tagged = true;
    return [tag, ...items];
  }

  private refuseType(value: object): never {
    this.refuse(`(${typeName(value)}) cannot be rebuilt from its properties`, remedyFor(value));
  }

  private refuse(problem: string, remedy: string): never {
    throw refusal(this.path, problem, remedy);
  }
}

/** msgpackr takes these keys of a record for its own purposes. In a map they are safe. */
const RESERVED_KEYS = new Set(['constructor', 'hasOwnProperty', '__keys__']);
const MAX_RECORD_KEYS = 128;

/** Says what a tree would lose of an object's own properties, if anything. */
function lossOf(value: object, kind: Kind, contents: Contents): string | undefined {
  const keepsProperties = kind === 'object' || kind === 'array' || kind === 'error';
  const { keys, descriptors } = contents;
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i];
    if (isInherent(value, kind, key, descriptors[i])) continue;
    if (typeof key === 'symbol') return `has the key ${String(key)}`;
    if (!('value' in descriptors[i])) return `has a getter or setter of its own, "${key}"`;
    if (!keepsProperties) return `has a property of its own, "${key}"`;
  }
  return undefined;
}

/** Whether the property is part of how the built-in type works, rather than added to it. */
function isInherent(value: object, kind: Kind, key: PropertyKey, own: PropertyDescriptor): boolean {
  switch (kind) {
    case 'regexp':
      return key === 'lastIndex';
    case 'url':
    case 'query':
      // Early releases of Node 20 keep their state under symbols.
      return typeof key === 'symbol';
    case 'date':
      // Fake timers put this on each Date.
      return namesOwnClass(value, key, own.value);
    default:
      return false;
  }
}

/** Without its native addon, msgpackr also drops a byte order mark that starts a long string. */
function survivesUtf8(text: string): boolean {
  return text.isWellFormed() && text.charCodeAt(0) !== 0xfeff;
}

/** Whether msgpackr brings all these properties back as they are. */
function fitsMap({ keys, descriptors }: Contents): boolean {
  return keys.every(
    (key, i) => descriptors[i].enumerable && key !== '__proto__' && survivesUtf8(key as string),
  );
}

/** A key that starts with a digit is likely an id, and would give each entry a shape of its own. */
function fitsRecord(keys: readonly string[]): boolean {
  return (
    keys.length <= MAX_RECORD_KEYS &&
    keys.every((key) => !isDigit(key.charCodeAt(0)) && !RESERVED_KEYS.has(key))
  );
}

function hasPlainItems(array: readonly unknown[]): boolean {
  for (let i = 0; i < array.length; i++) {
    const item = Object.getOwnPropertyDescriptor(array, i);
    if (!item?.enumerable || !('value' in item)) return false;
  }
  return true;
}

function isDigit(code: number): boolean {
  return code >= 0x30 && code <= 0x39;
}
