import { all } from '../../util/awaitable.js';
import { type Checked, checkOptions } from '../../util/check-options.js';
import { CachedMethod } from '../cached/cached-method.js';
import type { ArgsOf, MemberDecorator, SelfOf } from '../wrap-member.js';
import { type AffectedProvider, prepareInvalidation } from './affected-providers.js';
import type { AfterWrite } from './run-write.js';
import type {
  ArgumentList,
  CheckedDecorator,
  HasWrongType,
  OptionsWithArgs,
  ProviderClass,
} from './target-types.js';
import {
  TARGET_CHECKS,
  type TargetOptions,
  type WriteCall,
  writeDecorator,
} from './write-decorator.js';

export interface CachePutOptions<
  Args extends unknown[] = unknown[],
  This = unknown,
> extends TargetOptions {
  /**
   * The arguments of the entry of `method` to write. Required.
   *
   * @example args: (user) => [user.id]
   */
  args: (this: This, ...args: Args) => readonly unknown[];
}

/**
 * Stores the method's result as an entry of a `@Cached` method. The entry is dropped instead when the
 * method throws, or when another write of it overlaps, since their order at the database is unknown.
 *
 * For example: `@CachePut({ method: 'findOne', args: (id) => [id] })`.
 */
export function CachePut<
  Self,
  Member,
  Name extends string | symbol,
  Provider extends ProviderClass = never,
  Given extends ArgumentList = never,
>(
  options: CachePutOptions<ArgsOf<Member>, SelfOf<Self>> &
    OptionsWithArgs<Self, Member, Name, Provider, Given>,
): CheckedDecorator<Self, Member, HasWrongType<Self, Name, Provider, Given>>;
/**
 * Stores the method's result as an entry of a `@Cached` method.
 *
 * For example: `@CachePut({ method: 'findOne', args: (id) => [id] })`.
 */
export function CachePut<Self, Member>(
  options: CachePutOptions<ArgsOf<Member>, SelfOf<Self>>,
): MemberDecorator<Self, Member>;
export function CachePut(options: unknown): unknown {
  return writeDecorator('CachePut', (where) => check(options, where), prepare);
}

type CheckedPutOptions = Checked<typeof TARGET_CHECKS> & { readonly method: string | symbol };

function check(options: unknown, where: string): CheckedPutOptions {
  const checked = checkOptions(options, TARGET_CHECKS, where);
  // Both are required. Checking an absent one gives the error.
  const method = TARGET_CHECKS.method(checked.method, `${where}: "method"`);
  TARGET_CHECKS.args(checked.args, `${where}: "args"`);
  return { ...checked, method };
}

function prepare(
  { method }: CheckedPutOptions,
  { host, targets, targetArgs }: WriteCall,
): AfterWrite {
  // If the class has several providers, the result is true of one of them at most.
  const hasOneProvider = targets.filter(({ owner }) => owner.kind === 'singleton').length <= 1;
  // A copy of a provider may be inside a transaction that has yet to commit.
  const isCopy = !host.isApplication && targets.length > 1;
  const steps = targets.map((target) =>
    preparePut(target, method, targetArgs, hasOneProvider && !isCopy),
  );
  return (outcome) => all(steps.map((step) => step(outcome)));
}

/** Wherever it cannot store the result, it invalidates the entry instead. */
function preparePut(
  provider: AffectedProvider,
  name: string | symbol,
  args: readonly unknown[] | undefined,
  mayStore: boolean,
): AfterWrite {
  const [method, ...overridden] = CachedMethod.on(provider.self, name);
  const invalidate = prepareInvalidation(provider, name, args);
  const resolved =
    args && mayStore && canTakeResult(method, provider)
      ? method.resolve(provider.self, args)
      : undefined;
  const since = resolved?.cache.storage.position(resolved.target.key);
  if (resolved === undefined || since === undefined || resolved.cache.writer.mayHaveDependencies)
    return invalidate;

  const { cache, target } = resolved;
  const invalidateOverridden = prepareInvalidation(provider, name, args, overridden);
  let hasStored = false;
  return (outcome) => {
    if (outcome === 'ended' && hasStored) return;
    if (typeof outcome !== 'object' || outcome.mayRollBack) return invalidate();
    hasStored = true;
    const value = method.kind === 'observable' ? [outcome.value] : outcome.value;
    return all([invalidateOverridden(), cache.writer.set(target, value, since)]);
  };
}

/** To store a result, we must know which cache the entry is in, and whether it is a list of values. */
function canTakeResult(method: CachedMethod, { owner, self }: AffectedProvider): boolean {
  const hasInstance = owner.kind === 'singleton' || self !== owner.self;
  return hasInstance && method.kind !== undefined && !method.cachesOf(owner).isPerInstance;
}
