import { createHash } from 'node:crypto';
import { classFingerprint } from '../class-identity.js';
import type { DataType } from '../data-type.js';
import { hasHiddenState } from '../hidden-state.js';
import { ownClassName, ownClassSource, ownValue, prototypeOf } from '../prototypes.js';
import { builtInCodecFor } from './built-in-codecs.js';
import type { Codec, KnownClass } from './codec.js';

/** What an entry's type id stands for in this process. */
export interface StoredType {
  /** The name, then, unless it is built in, a space and what sets it apart from its namesakes. */
  readonly id: string;
  readonly prototype: object | null;
  readonly codec?: Codec;
}

const ERRORS = [
  Error,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
];

const BUILT_IN = new Map<string, StoredType>([
  ['Bare', { id: 'Bare', prototype: null }],
  ...ERRORS.map(({ name, prototype }) => [name, { id: name, prototype }] as const),
]);

/**
 * The types that one cache may bring back: those that the user listed, and those that it has stored.
 * An id only selects among these, so stored bytes cannot reach any other class.
 */
export class TypeRegistry {
  private readonly byPrototype = new WeakMap<object, StoredType>();
  /** By class, since the classes of decimal.js share a prototype. `null` means that there is none. */
  private readonly codecs = new WeakMap<object, StoredType | null>();
  /** `null` marks an id that two different types have, which then stands for neither. */
  private readonly byId = new Map<string, StoredType | null>();

  constructor(classes: readonly KnownClass[], codecs: readonly Codec[]) {
    for (const codec of codecs) this.addCodec(codecId(codec), codec);
    for (const type of classes) {
      const prototype = type.prototype as object;
      // An entry that names a class with hidden state has lost that state, so it must be a miss.
      if (!this.codecOf(type) && !hasHiddenState(prototype)) this.ofClass(prototype);
    }
  }

  /** The type of an object, if it has a codec. */
  withCodec(value: object): StoredType | undefined {
    const prototype = prototypeOf(value);
    if (prototype === null || prototype === Object.prototype || prototype === Array.prototype) {
      return undefined;
    }
    // A number of decimal.js names its class in a property of its own.
    for (const holder of [value, prototype]) {
      const type = ownValue(holder, 'constructor');
      if (typeof type === 'function' && type.prototype === prototype) return this.codecOf(type);
    }
    const type = this.byPrototype.get(prototype);
    return type?.codec && type;
  }

  /** Lets entries name this type from now on, if its instances can be rebuilt without a codec. */
  learn({ builtIn, prototype }: DataType): StoredType | undefined {
    if (builtIn !== undefined) return BUILT_IN.get(builtIn);
    const type = prototype ? this.ofClass(prototype) : undefined;
    return type?.codec ? undefined : type;
  }

  isAmbiguous(id: string): boolean {
    return this.byId.get(id) === null;
  }

  find(id: string): StoredType | undefined {
    return this.byId.get(id) ?? BUILT_IN.get(id);
  }

  private codecOf(type: KnownClass): StoredType | undefined {
    if (!this.codecs.has(type)) {
      const builtIn = builtInCodecFor(type);
      if (builtIn) this.addCodec(builtIn.id, builtIn.codec);
      else this.codecs.set(type, null);
    }
    return this.codecs.get(type) ?? undefined;
  }

  private addCodec(id: string, codec: Codec): void {
    this.codecs.set(codec.type, this.add(id, codec.type.prototype as object, codec));
  }

  private ofClass(prototype: object): StoredType | undefined {
    const known = this.byPrototype.get(prototype);
    // The prototype of `Object.create(defaults)` has no class, so nothing would identify it.
    if (known || ownClassSource(prototype) === undefined) return known;
    return this.add(classId(prototype), prototype);
  }

  private add(id: string, prototype: object, codec?: Codec): StoredType {
    const type = { id, prototype, codec };
    this.byPrototype.set(prototype, type);
    this.byId.set(id, this.byId.has(id) ? null : type);
    return type;
  }
}

/** The readable part of an id. */
export function nameIn(id: string): string {
  return id.replace(/ \S*$/, '');
}

function classId(prototype: object): string {
  return `${ownClassName(prototype) || 'anonymous'} ${classFingerprint(prototype)}`;
}

/** Every cache of an application is given the same codecs, so each is hashed once. */
const codecIds = new WeakMap<Codec, string>();

function codecId(codec: Codec): string {
  if (codec.name !== undefined) return `${codec.name} codec`;
  let id = codecIds.get(codec);
  if (id === undefined) {
    const source = createHash('sha256').update(`${String(codec.encode)}\n${String(codec.decode)}`);
    id = classId(codec.type.prototype as object) + source.digest('base64url').slice(0, 11);
    codecIds.set(codec, id);
  }
  return id;
}
