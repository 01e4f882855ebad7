import type { CacheOptions } from '../../core/options/cache-options.js';
import { checkOptions, type Checked, oneOf, syncCallback } from '../../core/options/check.js';
import { CACHE_CHECKS } from '../../core/options/rules.js';
import { declare } from '../../module/binding/declarations.js';
import type { ValueOf } from '../../module/service/method-handle.js';
import {
  type ArgsOf,
  type MemberDecorator,
  type ReturnOf,
  type SelfOf,
  wrapping,
} from '../decorated.js';
import { CachedMethod } from './cached-method.js';
import { wrapperOf } from './wrapper.js';

export interface CachedOptions<
  Args extends unknown[] = unknown[],
  Result = unknown,
  This = unknown,
> extends CacheOptions<Args, Result, This> {
  /** Returns what the entry is filed under: anything that can be a key. Default: all arguments. */
  key?: (this: This, ...args: Args) => unknown;
  /**
   * `'shared'` has all instances of the class use one cache; `'instance'` gives each its own, in
   * memory. Default: `'shared'` for a singleton provider, `'instance'` for everything else.
   */
  scope?: 'shared' | 'instance';
}

const CHECKS = { ...CACHE_CHECKS, key: syncCallback, scope: oneOf(['shared', 'instance']) };

export type StatedMethodRules = Checked<typeof CHECKS>;

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- See `ArgsOf`.
type StoredBy<Member> = unknown extends Member ? any : ValueOf<ReturnOf<Member>>;

/**
 * Caches a method's result under its arguments. The method may be synchronous, or return a Promise
 * or an Observable. Concurrent calls share one run, and a failure is not kept.
 */
export function Cached<Self, Member>(
  options?: CachedOptions<ArgsOf<Member>, StoredBy<Member>, SelfOf<Self>>,
): MemberDecorator<Self, Member>;
export function Cached(target: object, name: string | symbol, descriptor: PropertyDescriptor): void;
export function Cached(...args: unknown[]): unknown {
  const isBare = args.length > 1 || typeof args[0] === 'function';
  const decorator = wrapping('Cached', (decorated) => {
    const stated = checkOptions(
      isBare ? undefined : args[0],
      CHECKS,
      `@Cached on ${decorated.where}`,
    );
    const method = new CachedMethod(decorated, stated);
    declare(decorated.holder, method);
    return wrapperOf(method);
  });
  if (!isBare) return decorator;
  decorator(...(args as Parameters<typeof decorator>));
  return undefined;
}
