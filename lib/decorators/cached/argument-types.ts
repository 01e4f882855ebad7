import type { ClassKeys } from '../../keys/class-keys.js';
import type { DecoratedMember } from '../wrap-member.js';

const MAX_PATHS = 64;
const MAX_DEPTH = 2;

const DECLARED_TYPES = new Map<unknown, string>([
  [String, 'a string'],
  [Number, 'a number'],
  [BigInt, 'a bigint'],
  [Boolean, 'a boolean'],
]);

/** A path is `argument 1` or `argument 1.id`, and a type `a string` or `an object`. */
type PathType = readonly [path: string, type: string];

/**
 * The types that a method's callers pass. `findOne(1)` and `findOne('1')` are different entries, so an
 * invalidation whose arguments have other types than those would never reach an entry.
 */
export class ArgumentTypes {
  private seen: readonly PathType[] = [];
  /** The numbers of arguments that calls have had. */
  private counts: readonly number[] = [];
  private hasReported = false;

  constructor(
    private readonly member: DecoratedMember,
    /** The method has a `key` option, whose result stands in for the arguments here. */
    private readonly hasCustomKey: boolean,
    private readonly classKeys: ClassKeys | undefined,
  ) {}

  record(args: readonly unknown[]): void {
    if (!this.counts.includes(args.length)) this.counts = this.counts.concat(args.length);
    const added = typesOf(args, this.classKeys).filter(([path, type]) => {
      const usual = this.typesAt(path);
      return usual.length > 0 ? !usual.includes(type) : this.seen.length < MAX_PATHS;
    });
    this.seen = this.seen.concat(added);
  }

  /** Says how these arguments differ from those of every call so far. It says so only once. */
  findMismatch(args: readonly unknown[]): string | undefined {
    if (this.hasReported) return undefined;
    const mismatch =
      this.counts.length > 0 ? this.compareWithCalls(args) : this.compareWithSignature(args);
    this.hasReported = mismatch !== undefined;
    return this.hasCustomKey ? mismatch?.replace('argument 1', 'the result of "key"') : mismatch;
  }

  private compareWithCalls(args: readonly unknown[]): string | undefined {
    for (const [path, type] of typesOf(args, this.classKeys)) {
      const usual = this.typesAt(path);
      if (usual.length > 0 && !usual.includes(type))
        return `${type} for ${path}, where callers pass ${usual[0]}`;
    }
    if (this.counts.includes(args.length)) return undefined;
    return `a list of ${args.length}, where callers pass ${this.counts[0]} arguments`;
  }

  private typesAt(path: string): string[] {
    return this.seen.filter(([other]) => other === path).map(([, type]) => type);
  }

  /** For a process in which the method has not been called, such as a worker that only writes. */
  private compareWithSignature(args: readonly unknown[]): string | undefined {
    if (this.hasCustomKey) return undefined;
    const { holder, name } = this.member;
    const declared = (Reflect.getOwnMetadata('design:paramtypes', holder, name) ?? []) as unknown[];
    for (const [index, arg] of args.entries()) {
      const [given, expected] = [typeOf(arg), DECLARED_TYPES.get(declared[index])];
      if (given && expected && given !== expected) {
        return `${given} for argument ${index + 1}, where the method declares ${expected}`;
      }
    }
    return undefined;
  }
}

function typesOf(args: readonly unknown[], classKeys: ClassKeys | undefined): PathType[] {
  const found: PathType[] = [];
  const add = (value: unknown, path: string, depth: number): void => {
    const type = typeOf(value);
    if (type === undefined || found.length >= MAX_PATHS) return;
    found.push([path, type]);
    if (type !== 'an object' || depth === MAX_DEPTH || ArrayBuffer.isView(value)) return;
    // The fields of such an instance are not its key.
    if (classKeys?.ruleFor(value as object)) return;
    if (Array.isArray(value)) {
      add(value[0], `${path}[0]`, depth + 1);
      return;
    }
    for (const [name, field] of Object.entries(Object.getOwnPropertyDescriptors(value))) {
      // Other property names may be data, such as e-mail addresses, which must not reach a log.
      if (/^[a-z_]{1,32}$/i.test(name)) add(field.value, `${path}.${name}`, depth + 1);
    }
  };
  args.forEach((arg, index) => add(arg, `argument ${index + 1}`, 0));
  return found;
}

/** An argument that is left empty says nothing about its type. */
function typeOf(value: unknown): string | undefined {
  if (value === undefined || value === null) return undefined;
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}
