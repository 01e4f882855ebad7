import { type DataType, dataTypeOf } from '../values/data-type.js';
import type { ClassKeys } from './class-keys.js';
import { ENCODED, MAX_KEY_LENGTH } from './key.js';
import { forgetLongKeys } from './key-classes.js';
import { nameText, type Primitive, primitiveText, typeLabel } from './key-text.js';
import { MemoLimit } from './memo-limit.js';
import { forgetPartitionedKeys } from './partitioned-keys.js';
import { TextBuffer } from './text-buffer.js';

/** An object is its type, its count of members, and the members, each after its name if it has one. */
type Token = Primitive | DataType;

const MAX_TOKENS = 48;
const FNV_PRIME = 0x01000193;

/** The tokens of recent arguments and then their key, by their hash. On a collision, the later stay. */
const recent = new Map<number, readonly Token[]>();
const limit = new MemoLimit(() => recent.clear());
let spare: TokenReader | undefined;

/**
 * The key of arguments that are a few primitives, objects and arrays with nothing unusual to them,
 * as most are. It is the text that `KeyWriter` gives.
 *
 * Joining a string and hashing it for a lookup costs more than all the rest of a hit, so arguments
 * that were seen lately get the very string that they got then, whose hash V8 has kept.
 */
export function smallKey(args: readonly unknown[], classKeys?: ClassKeys): string | undefined {
  // One TokenReader is reused. It is taken out meanwhile, since a getter may call another cached method.
  const reader = spare ?? new TokenReader();
  spare = undefined;
  const isSmall = reader.read(args, classKeys);
  spare = reader;
  if (!isSmall) return undefined;

  // V8 keeps an integer of 30 bits without allocating memory for it.
  const hash = reader.hash >>> 2;
  const known = recent.get(hash);
  if (known && reader.matches(known)) return known[reader.count] as string;
  const key = textOf(reader.tokens, args.length);
  if (key === undefined) return undefined;
  if (limit.admits()) {
    reader.tokens[reader.count] = key;
    recent.set(hash, reader.tokens.slice(0, reader.count + 1));
  }
  return key;
}

/** Lets go of the arguments that were seen lately. */
export function forgetArguments(): void {
  limit.reset();
  forgetLongKeys();
  forgetPartitionedKeys();
  spare = undefined;
}

class TokenReader {
  /** The tokens from index `count` on are left over from earlier calls. */
  readonly tokens: Token[] = [];
  count = 0;
  hash = 0;
  private classKeys: ClassKeys | undefined;

  read(args: readonly unknown[], classKeys: ClassKeys | undefined): boolean {
    this.classKeys = classKeys;
    this.count = this.hash = 0;
    for (let i = 0; i < args.length; i++) if (!this.add(args[i])) return false;
    return true;
  }

  matches(known: readonly Token[]): boolean {
    const { tokens, count } = this;
    if (known.length !== count + 1) return false;
    for (let i = 0; i < count; i++) if (known[i] !== tokens[i]) return false;
    return true;
  }

  private push(token: Token): void {
    this.tokens[this.count++] = token;
  }

  /** Tells whether the value was small and usual enough. */
  private add(value: unknown): boolean {
    if (this.count > MAX_TOKENS) return false;
    let { hash } = this;
    if (typeof value === 'string') {
      if (value.length > MAX_KEY_LENGTH) return false;
      for (let i = 0; i < value.length; i++) hash = mix(hash, value.charCodeAt(i));
    } else if (typeof value === 'number') {
      // Tokens are compared with `===`, which takes -0 for 0.
      if (Object.is(value, -0)) return false;
      hash = mix(mix(hash, value), (value - Math.floor(value)) * 2 ** 30);
    } else if (typeof value === 'boolean' || value === undefined || value === null) {
      hash = mix(hash, value ? 1 : value === false ? 2 : value === null ? 3 : 4);
    } else {
      return typeof value === 'object' && this.addObject(value);
    }
    this.hash = mix(hash, hash >>> 15);
    this.push(value);
    return true;
  }

  private addObject(value: object): boolean {
    const type = dataTypeOf(value);
    if (type === undefined || (value as { toCacheKey?: unknown }).toCacheKey) return false;
    if (type.builtIn === 'Array') return this.addArray(value as unknown[], type);
    if (type.kind !== 'object') return false;
    if (!type.builtIn) {
      if (!Object.hasOwn(type.prototype as object, 'constructor')) return false;
      if (this.classKeys?.ruleFor(value)) return false;
    }

    this.push(type);
    const sizeAt = this.count;
    this.push(0);
    let size = 0;
    // V8 reads fields fastest in a `for...in`, and optimises the `hasOwnProperty` call away there.
    for (const name in value) {
      if (!Object.prototype.hasOwnProperty.call(value, name)) continue;
      size++;
      this.push(name);
      this.hash = mix(this.hash, name.length + (name.charCodeAt(0) << 8));
      if (!this.add((value as Record<string, unknown>)[name])) return false;
    }
    this.tokens[sizeAt] = size;
    return hasOnly(value, size);
  }

  private addArray(array: readonly unknown[], type: DataType): boolean {
    const { length } = array;
    if (length > MAX_TOKENS || Reflect.ownKeys(array).length !== length + 1) return false;
    this.push(type);
    this.push(length);
    for (let i = 0; i < length; i++) if (!(i in array) || !this.add(array[i])) return false;
    return true;
  }
}

/** For an object that is no array, these two calls are faster than `Reflect.ownKeys`. */
function hasOnly(value: object, names: number): boolean {
  return (
    Object.getOwnPropertyNames(value).length === names &&
    Object.getOwnPropertySymbols(value).length === 0
  );
}

function mix(hash: number, part: number): number {
  return Math.imul(hash ^ part, FNV_PRIME);
}

const text = new TextBuffer(MAX_KEY_LENGTH);
const [COMMA, COLON, QUOTE, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = Array.from(
  ',:"[]{}',
  (char) => char.charCodeAt(0),
);

/** The key for some tokens, unless it is too long. */
function textOf(tokens: readonly Token[], argumentCount: number): string | undefined {
  text.clear();
  text.add(ENCODED);
  writeMembers(tokens, 0, argumentCount, false);
  return text.read();
}

/** Writes `count` members from index `start` on, and returns the index of the token after them. */
function writeMembers(
  tokens: readonly Token[],
  start: number,
  count: number,
  named: boolean,
): number {
  let at = start;
  for (let i = 0; i < count; i++) {
    if (i > 0) text.addCode(COMMA);
    if (named) {
      text.add(nameText(tokens[at++] as string));
      text.addCode(COLON);
    }
    const token = tokens[at++];
    if (typeof token === 'string') {
      // This is `primitiveText`, piece by piece.
      text.add(`${token.length}`);
      text.addCode(QUOTE);
      text.add(token);
    } else if (typeof token !== 'object' || token === null) {
      text.add(primitiveText(token));
    } else {
      const isArray = token.kind === 'array';
      text.add(typeLabel(token));
      text.addCode(isArray ? OPEN_ARRAY : OPEN_OBJECT);
      at = writeMembers(tokens, at + 1, tokens[at] as number, !isArray);
      text.addCode(isArray ? CLOSE_ARRAY : CLOSE_OBJECT);
    }
  }
  return at;
}
