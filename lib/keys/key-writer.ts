/* eslint-disable @typescript-eslint/only-throw-error -- A Refusal never leaves keyOf. */
import { types } from 'node:util';
import {
  bytesOf,
  type DataType,
  dataTypeOf,
  hasNoHoles,
  isObject,
  itemsOf,
} from '../values/data-type.js';
import {
  isNative,
  namesOwnClass,
  ownClassName,
  ownClassSource,
  ownKeysOf,
  ownValue,
  prototypeOf,
  typeName,
} from '../values/prototypes.js';
import { isTemporal, temporalParts } from '../values/temporal.js';
import type { ClassKeys, KeyRule } from './class-keys.js';
import { classLabel, nameText, primitiveText, typeLabel } from './key-text.js';

/** Limits on all the arguments of one call together. */
export const MAX_VALUES = 10_000;
const MAX_CHARACTERS = 1_000_000;
const MAX_LEVELS = 32;

/** Below this many values, reading an object twice costs less than remembering it. */
const REMEMBER_FROM = 32;

type Fields = Record<PropertyKey, unknown>;

interface KnownText {
  readonly text: string;
  readonly values: number;
  readonly characters: number;
}

/** Thrown in place of an `Error`, whose stack trace would cost more than all the rest. */
export class Refusal {
  readonly #cause: string;

  constructor(cause: string) {
    this.#cause = cause;
  }

  /** A getter may throw anything, even something on which `instanceof` throws in turn. */
  static causeOf(thrown: unknown): string | undefined {
    return isObject(thrown) && #cause in thrown ? thrown.#cause : undefined;
  }
}

/**
 * Writes the arguments of one call as text from which they could be read back, so that different
 * arguments never get one text. For example:
 * `{id:1,tags:[3"new],at:Date(0)}`. The text names stored entries: changing it orphans them.
 */
export class KeyWriter {
  private values = 0;
  private characters = 0;
  private known: Map<object, KnownText> | undefined;
  /** Whether it has met an instance whose key comes from `classKeys`. */
  hasUsedRule = false;
  /** After a refusal: the class whose rule in `classKeys` failed. */
  failedRule: string | undefined;
  /** After a refusal: the outermost class around the cause. A key for that class would help. */
  refusedClass: string | undefined;

  constructor(private readonly classKeys?: ClassKeys) {}

  write(value: unknown, level: number): string {
    this.spend(1, 0);
    if (typeof value === 'string') return this.string(value);
    if (typeof value === 'number') return primitiveText(value);
    if (typeof value === 'object') return value === null ? 'null' : this.once(value, level + 1);
    if (typeof value === 'boolean' || value === undefined) return `${value}`;
    if (typeof value === 'bigint') return `BigInt(${this.string(value.toString(16))})`;
    const name = typeof value === 'symbol' ? Symbol.keyFor(value) : undefined;
    // A function or a unique symbol has no name that would be the same in another process.
    if (name === undefined) throw new Refusal(typeof value === 'symbol' ? 'Symbol' : 'Function');
    return `Symbol(${this.string(name)})`;
  }

  private string(text: string): string {
    this.spend(0, text.length);
    return primitiveText(text);
  }

  private spend(values: number, characters: number): void {
    this.values += values;
    this.characters += characters;
    if (this.values > MAX_VALUES || this.characters > MAX_CHARACTERS) {
      throw new Refusal('too large');
    }
  }

  /**
   * Writes an object, and reuses its text if it appears again. Each appearance counts towards the
   * limits, so arguments whose text would grow exponentially are refused early.
   */
  private once(value: object, level: number): string {
    if (level > MAX_LEVELS) throw new Refusal('circular or too deep');
    const { values, characters } = this;
    const known = this.known?.get(value);
    if (known) {
      this.spend(known.values, known.characters);
      return known.text;
    }
    let text: string;
    try {
      text = this.object(value, level);
    } catch (thrown) {
      this.refusedClass = userClassOf(value) ?? this.refusedClass;
      throw thrown;
    }
    if (this.values >= REMEMBER_FROM) {
      const cost = { values: this.values - values, characters: this.characters - characters };
      (this.known ??= new Map()).set(value, { text, ...cost });
    }
    return text;
  }

  private object(value: object, level: number): string {
    const rule = this.classKeys?.ruleFor(value);
    if (rule) return this.byRule(value, rule, level);
    const type = dataTypeOf(value);
    if (type === undefined && types.isProxy(value)) throw new Refusal('Proxy');
    const { toCacheKey } = value as Fields;
    if (typeof toCacheKey === 'function') {
      const key: unknown = toCacheKey.call(value);
      if (key === undefined) throw new Refusal('toCacheKey() returned nothing');
      const label = type?.builtIn ?? classLabel(prototypeOf(value) ?? Object.prototype);
      return `${label}<${this.write(key, level)}>`;
    }
    if (type === undefined) {
      if (!isTemporal(value)) throw new Refusal(typeName(value));
      return `${classLabel(prototypeOf(value) as object)}(${this.list(temporalParts(value), level)})`;
    }
    if (inheritsState(value, type)) throw new Refusal('inherited properties');
    const label = typeLabel(type);
    if (type.kind === 'object')
      return label + (this.properties(value, ownKeysOf(value), level) || '{}');
    if (type.kind === 'array') return this.array(value as unknown[], label, level);
    const keys = type.kind === 'bytes' ? [] : ownKeysOf(value);
    return `${label}(${this.content(value, type, level)})${this.properties(value, keys, level)}`;
  }

  private byRule(value: object, { className, label, key }: KeyRule, level: number): string {
    this.hasUsedRule = true;
    try {
      const parts = key(value);
      if (parts === undefined) throw new Refusal('it returned nothing');
      return `${label}<${this.write(parts, level)}>`;
    } catch (thrown) {
      this.failedRule ??= className;
      throw thrown;
    }
  }

  private content(value: object, { kind }: DataType, level: number): string {
    switch (kind) {
      case 'date':
        return `${Date.prototype.getTime.call(value)}`;
      case 'map':
      case 'set':
        if ((value as Set<unknown>).size > MAX_VALUES) throw new Refusal('too large');
        return this.list(itemsOf(value, kind), level);
      case 'bytes': {
        const bytes = bytesOf(value);
        this.spend(0, bytes.length);
        return bytes.toString('base64url');
      }
      case 'regexp':
        return this.string(RegExp.prototype.toString.call(value));
      case 'url':
      case 'query':
        return this.string((value as URL).toString());
      default:
        // Each error has a stack trace of its own, so it would never be a hit.
        throw new Refusal(typeName(value));
    }
  }

  private array(array: unknown[], label: string, level: number): string {
    if (array.length > MAX_VALUES) throw new Refusal('too large');
    const keys = ownKeysOf(array);
    if (!hasNoHoles(array, keys)) return `${label}[holes]${this.properties(array, keys, level)}`;
    const added = this.properties(array, keys.slice(array.length + 1), level);
    return `${label}[${this.list(array, level)}]${added}`;
  }

  private list(items: readonly unknown[], level: number): string {
    let text = '';
    for (let i = 0; i < items.length; i++) text += (i ? ',' : '') + this.write(items[i], level);
    return text;
  }

  private properties(holder: object, keys: readonly (string | symbol)[], level: number): string {
    if (keys.length > MAX_VALUES) throw new Refusal('too large');
    let text = '';
    for (const key of keys) {
      const value = (holder as Fields)[key];
      text += text ? ',' : '{';
      if (!Object.prototype.propertyIsEnumerable.call(holder, key)) text += '~';
      text += `${this.name(key, level)}:`;
      text += namesOwnClass(holder, key, value)
        ? classLabel((value as { prototype: object }).prototype, value as object)
        : this.write(value, level);
    }
    return text && text + '}';
  }

  private name(key: string | symbol, level: number): string {
    if (typeof key === 'symbol') return this.write(key, level);
    this.spend(0, key.length);
    return nameText(key);
  }
}

/** The name of an object's class, unless that is built into the language. */
function userClassOf(value: object): string | undefined {
  const prototype = types.isProxy(value) ? null : prototypeOf(value);
  if (prototype === null || isNative(ownClassSource(prototype))) return undefined;
  return ownClassName(prototype) || undefined;
}

/** An object from `Object.create(defaults)` inherits values that its own properties do not show. */
function inheritsState(value: object, { builtIn, prototype }: DataType): boolean {
  if (builtIn !== undefined || Object.hasOwn(prototype as object, 'constructor')) return false;
  return !namesOwnClass(value, 'constructor', ownValue(value, 'constructor'));
}
