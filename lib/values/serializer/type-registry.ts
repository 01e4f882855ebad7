import { createHash } from 'node:crypto';
import { classFingerprint } from '../class-identity.js';
import { hasHiddenState } from '../hidden-state.js';
import { builtInName, classOf, ERRORS } from './built-ins.js';
import type { Codec, KnownClass } from './codec.js';

/** What an entry's type id stands for in this process. */
export interface StoredType {
  /** The name, then a space and a digest of the source unless the name alone is stable. */
  readonly id: string;
  readonly prototype: object | null;
  readonly codec?: Codec;
}

const BUILT_IN = new Map<string, StoredType>([
  ['null', { id: 'null', prototype: null }],
  ...[Object, ...ERRORS].map(({ name, prototype }) => [name, { id: name, prototype }] as const),
]);

/**
 * The types that one cache may bring back: those that the user listed, and those that it has stored.
 * An id only selects among these, so stored bytes cannot reach any other class.
 */
export class TypeRegistry {
  private readonly byPrototype = new WeakMap<object, StoredType>();
  /** `null` marks an id that two different types have, which then stands for neither. */
  private readonly byId = new Map<string, StoredType | null>();

  constructor(classes: readonly KnownClass[], codecs: readonly Codec[]) {
    for (const codec of codecs) this.add(codecId(codec), codec.type.prototype as object, codec);
    for (const { prototype } of classes) this.learn(prototype as object);
  }

  /** The type of instances with this prototype, if it has a codec. */
  withCodec(prototype: object): StoredType | undefined {
    const type = this.byPrototype.get(prototype);
    return type?.codec && type;
  }

  /** The type of instances with this prototype, unless they are more than their own properties. */
  learn(prototype: object | null): StoredType | undefined {
    if (prototype === null) return BUILT_IN.get('null');
    const known = this.byPrototype.get(prototype);
    if (known) return known;
    const builtIn = builtInName(prototype);
    if (builtIn !== undefined) return BUILT_IN.get(builtIn);
    return isRestorable(prototype) ? this.add(classId(prototype), prototype) : undefined;
  }

  isAmbiguous(id: string): boolean {
    return this.byId.get(id) === null;
  }

  find(id: string): StoredType | undefined {
    return this.byId.get(id) ?? BUILT_IN.get(id);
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

/** The prototypes of a class and its parents, up to the first built-in one, which is included. */
function lineage(prototype: object | null): object[] {
  if (prototype === null) return [];
  if (builtInName(prototype) !== undefined) return [prototype];
  return [prototype, ...lineage(Object.getPrototypeOf(prototype) as object | null)];
}

function isRestorable(prototype: object): boolean {
  if (!classOf(prototype) || hasHiddenState(prototype)) return false;
  return lineage(prototype).every((link) => BUILT_IN.has(builtInName(link) ?? 'Object'));
}

/** Parents count: they hold fields too, and they tell apart the classes that one mixin makes. */
function classId(prototype: object, ...more: string[]): string {
  const sources = lineage(prototype).map((link) => builtInName(link) ?? classFingerprint(link));
  const digest = createHash('sha256').update(JSON.stringify([...sources, ...more]));
  return `${classOf(prototype)?.name || 'anonymous'} ${digest.digest('base64url').slice(0, 16)}`;
}

const codecIds = new WeakMap<Codec, string>();

function codecId(codec: Codec): string {
  if (codec.name !== undefined) return `${codec.name} codec`;
  const id =
    codecIds.get(codec) ??
    classId(codec.type.prototype as object, String(codec.encode), String(codec.decode));
  codecIds.set(codec, id);
  return id;
}
