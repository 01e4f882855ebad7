/// <reference lib="es2024.string" />
import { types } from 'node:util';
import { BINARIES, builtInName, bytesOf } from './built-ins.js';
import { checkSize, MAX_DEPTH } from './limits.js';
import { className, isMongooseDocument, refusal, remedyFor, USE_PLAIN_DATA } from './refusal.js';
import { isTag, Tag, type Tree } from './tree.js';
import { nameIn, type StoredType, type TypeRegistry } from './type-registry.js';

/** msgpackr takes these keys of a record for its own purposes. In a map they are safe. */
const RESERVED_KEYS = new Set(['constructor', 'hasOwnProperty', '__keys__']);
const MOST_RECORD_KEYS = 128;
/** Stands for the index of an object that a codec is still encoding, which nothing can refer to. */
const IN_CODEC = -1;

interface Property {
  readonly key: string;
  readonly enumerable: boolean;
  readonly value: unknown;
}

/** Turns one value into a tree, or throws an `UnstorableValueError` that says where it cannot. */
export class TreeWriter {
  readonly typeIds: string[] = [];
  readonly raw: Uint8Array[] = [];
  /** Whether the tree holds a tag. If not, it is the value. */
  tagged = false;

  private readonly seen = new Map<object, number>();
  private readonly path: (string | number)[] = [];
  private rawBytes = 0;
  /** A lower bound of the size, to give up on a huge value before it is packed. */
  private leastBytes = 0;

  constructor(private readonly registry: TypeRegistry) {}

  write(value: unknown, owner?: object): Tree {
    checkSize((this.leastBytes += typeof value === 'string' ? value.length + 1 : 1));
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
        return this.tag(Tag.BigInt, [value.toString()]);
      case 'object':
        return value === null ? null : this.object(value);
      default:
        return this.refuse(`is a ${typeof value}`, remedyFor(owner));
    }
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

    const prototype = Object.getPrototypeOf(value) as object | null;
    const coded = prototype && this.registry.withCodec(prototype);
    // Clones of decimal.js share one prototype and differ in an own `constructor`.
    if (coded && value.constructor === coded.codec?.type) return this.encoded(value, coded);
    if (types.isProxy(value)) this.refuse('is a Proxy', USE_PLAIN_DATA);
    const kind = prototype ? builtInName(prototype) : undefined;
    if (Array.isArray(value)) return kind === 'Array' ? this.array(value) : this.refuseType(value);
    if (kind === 'Object') return this.record(value, prototype, true);
    if (isMongooseDocument(value)) {
      this.refuse('is a Mongoose document', 'Query with .lean(), or call .toObject()');
    }
    if (kind === undefined || types.isNativeError(value)) return this.record(value, prototype);
    return BINARIES.has(kind) ? this.binary(value, kind) : this.builtIn(value, kind);
  }

  private encoded(value: object, type: StoredType): Tree {
    const index = this.seen.size - 1;
    this.seen.set(value, IN_CODEC);
    const encoded = this.child('encoded', type.codec?.encode(value));
    this.seen.set(value, index);
    return this.tag(Tag.Codec, [this.typeIndex(type), encoded]);
  }

  private array(array: readonly unknown[]): Tree {
    const properties = this.propertiesOf(array).filter(({ key }) => key !== 'length');
    // Indexes come first and in order, so the last key shows whether all of them are there.
    const regular =
      properties.length === array.length &&
      (array.length === 0 || properties[array.length - 1].key === String(array.length - 1)) &&
      properties.every(({ enumerable }) => enumerable);
    if (!regular) return this.irregular(Tag.IrregularArray, array.length, properties, array);
    const items = properties.map(({ value }, index) => this.child(index, value));
    return isTag(items[0]) ? this.tag(Tag.Array, [items]) : items;
  }

  private record(object: object, prototype: object | null, plain = false): Tree {
    const type = this.registry.learn(prototype);
    if (!type || type.codec) this.refuseType(object);
    const properties = this.propertiesOf(object);
    const error = !plain && types.isNativeError(object);
    if (error || !properties.every(isField)) {
      const tag = error ? Tag.Error : Tag.IrregularObject;
      return this.irregular(tag, this.typeIndex(type), properties, object);
    }
    const fields = this.fields(properties, object);
    return plain ? fields : this.tag(Tag.Instance, [this.typeIndex(type), fields]);
  }

  /** An object becomes a record, whose keys are stored once. A `Map` is read as an object too. */
  private fields(properties: readonly Property[], owner: object): Tree {
    if (properties.length > MOST_RECORD_KEYS || !properties.every(isRecordField)) {
      return new Map(properties.map(({ key, value }) => [key, this.child(key, value, owner)]));
    }
    const fields: Record<string, Tree> = {};
    for (const { key, value } of properties) fields[key] = this.child(key, value, owner);
    return fields;
  }

  private irregular(tag: number, head: number, all: readonly Property[], owner: object): Tree {
    const properties = all.flatMap(({ key, enumerable, value }) => [
      this.write(key),
      enumerable,
      this.child(key, value, owner),
    ]);
    return this.tag(tag, [head, ...properties]);
  }

  private binary(value: object, kind: string): Tree {
    const bytes = bytesOf(value, kind) ?? this.refuseType(value);
    return this.tag(Tag.Binary, [kind, ...this.addRaw(bytes)]);
  }

  private builtIn(value: object, kind: string): Tree {
    const items = (tag: number, list: readonly unknown[], width = 1): Tree => {
      // A RegExp always owns `lastIndex`. Node keeps the state of a URL under symbols or `#names`.
      const own = kind.startsWith('URL') ? Object.keys(value) : Reflect.ownKeys(value);
      if (own.length > (tag === Tag.RegExp ? 1 : 0)) {
        this.refuse(`is a ${kind} with properties of its own`, 'Move them out of it');
      }
      const trees = list.map((item, index) => this.child(Math.floor(index / width), item));
      return this.tag(tag, trees);
    };
    if (types.isDate(value)) return items(Tag.Date, [value.getTime()]);
    if (types.isMap(value)) return items(Tag.Map, [...value].flat(), 2);
    if (types.isSet(value)) return items(Tag.Set, [...value]);
    if (types.isRegExp(value)) {
      return items(Tag.RegExp, [value.source, value.flags, value.lastIndex]);
    }
    if (value instanceof URL) return items(Tag.URL, [value.href]);
    if (value instanceof URLSearchParams) return items(Tag.URLSearchParams, [value.toString()]);
    return this.refuseType(value);
  }

  private propertiesOf(object: object): Property[] {
    return Reflect.ownKeys(object).map((key) => {
      if (typeof key === 'symbol') this.refuse(`has the key ${String(key)}`, remedyFor(object));
      const property = Object.getOwnPropertyDescriptor(object, key) as PropertyDescriptor;
      const enumerable = property.enumerable === true;
      if ('value' in property) return { key, enumerable, value: property.value as unknown };
      // From Node 22, the engine gives each error an accessor for its stack.
      if (key === 'stack' && types.isNativeError(object)) {
        return { key, enumerable, value: object.stack };
      }
      return this.refuse(`has a getter or setter of its own, "${key}"`, remedyFor(object));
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
    checkSize(this.rawBytes);
    return [this.rawBytes - bytes.length, bytes.length];
  }

  private tag(tag: number, items: readonly Tree[]): Tree {
    this.tagged = true;
    return [tag, ...items];
  }

  private refuseType(value: object): never {
    const problem = `(${className(value)}) cannot be rebuilt from its own properties`;
    this.refuse(problem, remedyFor(value));
  }

  private refuse(problem: string, remedy: string): never {
    throw refusal(this.path, problem, remedy);
  }
}

/** Without its native addon, msgpackr drops a byte order mark from the start of a long string. */
function survivesUtf8(text: string): boolean {
  return text.isWellFormed() && text.charCodeAt(0) !== 0xfeff;
}

function isField({ key, enumerable }: Property): boolean {
  return enumerable && key !== '__proto__' && survivesUtf8(key);
}

/** A key that starts with a digit is likely an id, and would give each entry a shape of its own. */
function isRecordField({ key }: Property): boolean {
  const first = key.charCodeAt(0);
  return !(first >= 0x30 && first <= 0x39) && !RESERVED_KEYS.has(key);
}
