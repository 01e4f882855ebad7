import type { KeySource } from '../../core/entry-resolver.js';
import type { ClassKeys } from '../../keys/class-keys.js';
import { keyOf, Unkeyable, usesClassKey } from '../../keys/key-of.js';
import { isOwnKey, type Key } from '../../keys/key.js';
import { attempt, ignore } from '../../util/awaitable.js';
import type { Callback } from '../../util/check-options.js';
import { isObject } from '../../values/data-type.js';
import { copyOf } from '../../values/isolation.js';
import type { DecoratedMember } from '../wrap-member.js';
import { ArgumentTypes } from './argument-types.js';

/** Callers of one method rarely vary their types, so its first misses are enough to go by. */
const MAX_SAMPLES = 100;

/** Turns the arguments of one cached method into keys. */
export class MethodKeys implements KeySource {
  private readonly hasNoParameters: boolean;
  private samplesLeft = MAX_SAMPLES;
  private seenTypes: ArgumentTypes | undefined;

  constructor(
    private readonly member: DecoratedMember,
    /** The method's `key` option. */
    private readonly pick: Callback | undefined,
    private readonly classKeys?: ClassKeys,
  ) {
    this.hasNoParameters = pick === undefined && declaresNoParameters(member);
  }

  private get types(): ArgumentTypes {
    return (this.seenTypes ??= new ArgumentTypes(this.member, this.isCustom, this.classKeys));
  }

  get isCustom(): boolean {
    return this.pick !== undefined;
  }

  keyOf(self: unknown, args: readonly unknown[]): Key | Unkeyable {
    if (this.pick === undefined && args.length === 1 && isOwnKey(args[0])) return args[0];
    const key = keyOf(this.partsOf(self, args), this.classKeys);
    return typeof key === 'object' ? new Unkeyable(this.warningFor(key)) : key;
  }

  /**
   * The arguments as they are now, for a run that comes later. An argument that has its key from the
   * `key` option or from `classKeys` may hold a request or a connection, so it is not copied.
   */
  copy(args: readonly unknown[]): readonly unknown[] {
    const { classKeys } = this;
    if (this.isCustom) return args;
    const isKept = classKeys && args.map((arg) => usesClassKey(arg, classKeys));
    if (!isKept?.includes(true)) return copyOf(args);
    const copies = copyOf(args.map((arg, index) => (isKept[index] ? undefined : arg)));
    return args.map((arg, index) => (isKept[index] ? arg : copies[index]));
  }

  /** Whether the caller could change these arguments, and so their key, during the call. */
  canChange(args: readonly unknown[]): boolean {
    return args.some(isObject) && !this.ignores(args);
  }

  /** Remembers which types callers pass, for `findMismatch`. */
  noteCall(self: unknown, args: readonly unknown[]): void {
    if (this.samplesLeft === 0) return;
    this.samplesLeft--;
    void attempt(() => this.types.record(this.partsOf(self, args)), ignore);
  }

  /** Says, once, why an invalidation by these arguments would reach none of the callers' entries. */
  findMismatch(self: unknown, args: readonly unknown[]): string | undefined {
    return this.types.findMismatch(this.partsOf(self, args));
  }

  private warningFor({ reason, className, ruleFailure }: Unkeyable): string {
    const what = this.pick ? reason.replace('argument 1', 'the result of "key"') : reason;
    if (ruleFailure) return `${what}. ${ruleFailure}. Return plain data from it.`;
    if (this.pick) return `${what}. Return plain data from it.`;
    const remedy = `${what}. Pick the arguments with the "key" option.`;
    if (className === undefined) return remedy;
    return (
      `${remedy} Or give the class a key for all methods, in the options of CacheModule: ` +
      `"classKeys: [{ type: ${className}, key: (value) => [/* all that results depend on */] }]".`
    );
  }

  /** Whether the method reads none of these arguments. */
  private ignores(args: readonly unknown[]): boolean {
    return this.hasNoParameters && isResolverCall(args);
  }

  private partsOf(self: unknown, args: readonly unknown[]): readonly unknown[] {
    if (this.pick) return [this.pick.apply(self, args as unknown[])];
    return this.ignores(args) ? [] : args;
  }
}

/*
 * Nest calls a GraphQL resolver that declares no parameters with those of graphql-js: the parent, the
 * arguments, the context and the info. The method reads none of them, so they are not its key.
 */

function declaresNoParameters({ holder, name, original }: DecoratedMember): boolean {
  const types = Reflect.getOwnMetadata('design:paramtypes', holder, name) as unknown[] | undefined;
  // A method can read undeclared arguments. An async one compiled for ES2016 only passes them on.
  return types?.length === 0 && !/\barguments\b(?!\s*,\s*void 0)/.test(String(original));
}

function isResolverCall(args: readonly unknown[]): boolean {
  const info = args[3];
  return isObject(info) && 'fieldNodes' in info && 'parentType' in info;
}
