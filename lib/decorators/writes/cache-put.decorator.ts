import { all } from '../../core/awaitable.js';
import { checkOptions } from '../../core/options/check.js';
import type { Awaitable } from '../../core/store.js';
import { declare } from '../../module/binding/declarations.js';
import { CachedMethod } from '../cached/cached-method.js';
import { placeOf } from '../cached/handle.js';
import { type ArgsOf, type MemberDecorator, type SelfOf, wrapping } from '../decorated.js';
import { type TargetOptions, targetArgs } from './cache-evict.decorator.js';
import { invalidationOf, together } from './invalidation.js';
import { afterWrite, report, type Settled } from './settling.js';
import type { Subject } from './subjects.js';
import type { ArgumentList, CheckedTarget, ProviderClass } from './target-types.js';
import { TARGET_CHECKS, Writer } from './writer.js';

export interface CachePutOptions<
  Args extends unknown[] = unknown[],
  This = unknown,
> extends TargetOptions {
  /** The arguments of the entry of `method` to write. */
  args: (this: This, ...args: Args) => readonly unknown[];
}

/**
 * Stores the method's result as an entry of a `@Cached` method. The entry is dropped instead when the
 * method throws, or when another write of it overlaps, since their order at the database is unknown.
 */
export function CachePut<
  Self,
  Member,
  Name extends string | symbol = string | symbol,
  Provider extends ProviderClass = never,
  Given extends ArgumentList = readonly unknown[],
>(
  options: CachePutOptions<ArgsOf<Member>, SelfOf<Self>> &
    CheckedTarget<Self, ArgsOf<Member>, SelfOf<Self>, Name, Provider, Given>,
): MemberDecorator<Self, Member> {
  return wrapping('CachePut', (decorated) => {
    const { holder, original } = decorated;
    const where = `@CachePut on ${decorated.where}`;
    const stated = checkOptions(options, TARGET_CHECKS, where);
    const method = TARGET_CHECKS.method(stated.method, `${where}: "method"`);
    TARGET_CHECKS.args(stated.args, `${where}: "args"`);
    const writer = new Writer(decorated, where, stated);
    declare(holder, writer);

    return function (...args) {
      const reach = writer.reachOf(this);
      const write = (): unknown => original.apply(this, args);
      if (reach === undefined) return write();
      const { engine } = reach.home;
      let entryArgs: readonly unknown[] | undefined;
      try {
        entryArgs = targetArgs(stated, this, args, where);
      } catch (error) {
        report(error, engine, where);
      }
      // With several providers of the class, the result is true of one at most.
      const isOnly = reach.subjects.filter(({ owner }) => owner.kind === 'singleton').length <= 1;
      // A copy of a provider may be inside a transaction that is yet to commit.
      const mayStore = isOnly && (reach.home.isApplication || reach.subjects.length === 1);
      const steps = reach.subjects.map((subject) => putInto(subject, method, entryArgs, mayStore));
      return afterWrite(write, (settled) => all(steps.map((step) => step(settled))), engine, where);
    };
  });
}

function putInto(
  subject: Subject,
  name: string | symbol,
  args: readonly unknown[] | undefined,
  mayStore: boolean,
): (settled: Settled) => Awaitable<void> {
  const [method, ...hidden] = CachedMethod.on(subject.self, name);
  const drop = invalidationOf(subject, name, args);
  const place =
    args && mayStore && canTakeResult(method, subject)
      ? placeOf(method, subject.self, args)
      : undefined;
  const since = place?.cache.entries.position(place.target.key);
  // The result does not tell which entries a load would have read, and would have followed.
  const mayBeNested = place?.cache.engine.settings.cascade && place.cache.isNested !== false;
  if (place === undefined || since === undefined || mayBeNested) return drop;

  const dropHidden = invalidationOf(subject, name, args, hidden);
  let hasStored = false;
  return (settled) => {
    if (settled === 'ended' && hasStored) return;
    if (typeof settled !== 'object') return drop();
    hasStored = true;
    const value = method.kind === 'observable' ? [settled.value] : settled.value;
    return together([dropHidden, () => place.cache.set(place.target, value, since)])();
  };
}

/** It must be clear which cache the entry is in, and in which form. */
function canTakeResult(method: CachedMethod, { owner, self }: Subject): boolean {
  const hasInstance = owner.kind === 'singleton' || self !== owner.self;
  return hasInstance && method.kind !== undefined && !method.cachesOf(owner).isPrivate;
}
