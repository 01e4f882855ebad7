import { chainOf, perPrototype } from '../prototypes.js';
import { BINARIES } from './binary.js';
import { copyBytes, type Payload } from './envelope.js';
import { isTag, Tag, type Tree } from './tree.js';
import type { StoredType } from './type-registry.js';

type Fields = Record<string, Tree>;

/**
 * Turns one freshly unpacked tree into its value, in place where it can. It runs no constructor and
 * no setter of the user's. It throws on a tree that it cannot read.
 */
export class TreeReader {
  private readonly objects: unknown[] = [];

  constructor(
    private readonly types: readonly StoredType[],
    private readonly raw: Payload,
  ) {}

  read(tree: Tree): unknown {
    if (typeof tree !== 'object' || tree === null) return tree;
    if (!Array.isArray(tree)) return this.fields(tree as Fields);
    return isTag(tree[0]) ? this.tagged(tree) : this.items(tree);
  }

  private items(items: Tree[]): unknown[] {
    this.enter(items);
    for (let i = 0; i < items.length; i++) {
      if (typeof items[i] === 'object') items[i] = this.read(items[i]);
    }
    return items;
  }

  private fields(fields: Fields): object {
    this.enter(fields);
    for (const key in fields) {
      const tree = fields[key];
      // V8 compiles this form of the check away inside `for...in`, unlike `Object.hasOwn`.
      if (typeof tree === 'object' && Object.prototype.hasOwnProperty.call(fields, key)) {
        fields[key] = this.read(tree);
      }
    }
    return fields;
  }

  private tagged(tree: Tree[]): unknown {
    const head = tree[1];
    switch (tree[0]) {
      case Tag.Date:
        return this.enter(new Date(head as number));
      case Tag.Instance:
        return this.instance(this.types[head as number], tree[2]);
      case Tag.Undefined:
        return undefined;
      case Tag.NegativeZero:
        return -0;
      case Tag.BigInt:
        return BigInt(head as string);
      case Tag.Text:
        return this.bytes(head, tree[2]).toString('utf16le');
      case Tag.Reference:
        return this.objects[head as number] ?? unreadable();
      case Tag.Array:
        return this.items(head as Tree[]);
      case Tag.IrregularArray:
        return this.define(new Array(head as number), tree, 2);
      case Tag.IrregularObject:
        return this.define({}, tree, 1);
      case Tag.Error:
        return this.define(bareError(), tree, 1);
      case Tag.Codec:
        return this.decoded(this.types[head as number], tree[2]);
      case Tag.Map:
        return this.map(tree);
      case Tag.Set:
        return this.set(tree);
      case Tag.RegExp:
        return this.regExp(tree);
      case Tag.URL:
        return this.enter(new URL(head as string));
      case Tag.URLSearchParams:
        return this.enter(new URLSearchParams(head as string));
      case Tag.Binary:
        return this.enter(BINARIES.get(head)?.(this.bytes(tree[2], tree[3])) ?? unreadable());
      default:
        return unreadable();
    }
  }

  private instance({ prototype, codec }: StoredType, tree: Tree): unknown {
    if (codec || typeof tree !== 'object') unreadable();
    if (prototype && !Array.isArray(tree)) return this.assign(prototype, tree as Fields);
    // The prototype comes last, so that filling the object meets no overridden method.
    const index = this.objects.length;
    const object = this.read(tree);
    return object === this.objects[index] ? Object.setPrototypeOf(object, prototype) : unreadable();
  }

  /** The commonest instance. Making it anew is faster than changing the prototype of `fields`. */
  private assign(prototype: object, fields: Fields): object {
    const instance = this.enter(Object.create(prototype) as Fields);
    const guarded = guardedKeys(prototype);
    for (const key in fields) {
      if (!Object.prototype.hasOwnProperty.call(fields, key)) continue;
      const value = this.read(fields[key]);
      if (guarded.size > 0 && guarded.has(key)) defineOwn(instance, key, value, true);
      else instance[key] = value;
    }
    return instance;
  }

  private define(object: object, tree: readonly Tree[], start: number): object {
    this.enter(object);
    for (let i = start; i < tree.length; i += 3) {
      defineOwn(object, this.read(tree[i]) as string, this.read(tree[i + 2]), tree[i + 1] === true);
    }
    return object;
  }

  private decoded({ codec }: StoredType, encoded: Tree): unknown {
    const index = this.objects.push(undefined) - 1;
    const value: unknown = codec?.decode(this.read(encoded));
    if (!codec || Object.getPrototypeOf(value) !== codec.type.prototype) unreadable();
    return (this.objects[index] = value);
  }

  private map(tree: readonly Tree[]): Map<unknown, unknown> {
    const map = this.enter(new Map<unknown, unknown>());
    for (let i = 1; i < tree.length; i += 2) map.set(this.read(tree[i]), this.read(tree[i + 1]));
    return map;
  }

  private set(tree: readonly Tree[]): Set<unknown> {
    const set = this.enter(new Set<unknown>());
    for (let i = 1; i < tree.length; i++) set.add(this.read(tree[i]));
    return set;
  }

  private regExp([, source, flags, lastIndex]: readonly Tree[]): RegExp {
    const regExp = this.enter(new RegExp(this.read(source) as string, flags as string));
    regExp.lastIndex = this.read(lastIndex) as number;
    return regExp;
  }

  private bytes(offset: Tree, length: Tree): Buffer {
    const start = this.raw.start + (offset as number);
    const end = start + (length as number);
    if (!(start >= this.raw.start && end <= this.raw.end)) unreadable();
    return copyBytes({ bytes: this.raw.bytes, start, end });
  }

  private enter<T>(object: T): T {
    this.objects.push(object);
    return object;
  }
}

/** The keys for which an assignment to an instance would run a setter, or fail. */
const guardedKeys = perPrototype((prototype): ReadonlySet<string> => {
  const all = chainOf(prototype).flatMap((link) =>
    Object.entries(Object.getOwnPropertyDescriptors(link)),
  );
  // msgpackr never returns a `__proto__` key, so it is left out. Most sets are then empty, which is
  // fast.
  return new Set(
    all.filter(([key, own]) => !own.writable && key !== '__proto__').map(([key]) => key),
  );
});

function defineOwn(object: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}

/** An object that V8 takes for an error, with no property of its own. */
function bareError(): Error {
  const error = new Error();
  delete error.stack;
  return error;
}

function unreadable(): never {
  throw new TypeError('The entry is not a valid tree');
}
