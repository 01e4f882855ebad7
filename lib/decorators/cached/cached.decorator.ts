import type { CacheOptions } from '../../core/options/cache-options.js';
import { checkOptionsWithTtl } from '../../core/options/short-ttl.js';
import { declare } from '../../module/binding/declarations.js';
import type { ValueOf } from '../../module/service/method-handle.js';
import {
  type ArgsOf,
  type MemberDecorator,
  type ReturnOf,
  type SelfOf,
  wrapMember,
} from '../wrap-member.js';
import { CachedMethod } from './cached-method.js';
import { createWrapper } from './call-method.js';
import { createHandle } from './create-handle.js';
import { METHOD_CHECKS } from './method-caches.js';

export interface CachedOptions<
  Args extends unknown[] = unknown[],
  Result = unknown,
  This = unknown,
> extends CacheOptions<Args, Result, This> {
  /**
   * Returns what the entry is filed under: anything that can be a key. Default: all arguments.
   *
   * @example key: (currency, _signal) => currency
   */
  key?: (this: This, ...args: Args) => unknown;
  /**
   * `'shared'` has all instances of the class use one cache; `'instance'` gives each its own, in
   * memory. Default: `'shared'` for a singleton provider, `'instance'` for everything else.
   *
   * @example scope: 'shared' // in a request-scoped provider, if only the arguments matter
   */
  scope?: 'shared' | 'instance';
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- See `ArgsOf`.
type StoredBy<Member> = unknown extends Member ? any : ValueOf<ReturnOf<Member>>;

/**
 * Caches a method's result under its arguments. The method may be synchronous, or return a Promise
 * or an Observable. Concurrent calls share one run, and a failure is not kept.
 *
 * For example: `@Cached({ ttl: '5m' })`.
 */
export function Cached<Self, Member>(
  options?: CachedOptions<ArgsOf<Member>, StoredBy<Member>, SelfOf<Self>>,
): MemberDecorator<Self, Member>;
export function Cached(target: object, name: string | symbol, descriptor: PropertyDescriptor): void;
export function Cached(...args: unknown[]): unknown {
  // Written as `@Cached`, with no brackets, this function is the decorator itself.
  const isBare = args.length > 1 || typeof args[0] === 'function';
  const decorator = wrapMember('Cached', (member) => {
    const stated = checkOptionsWithTtl(
      isBare ? undefined : args[0],
      METHOD_CHECKS,
      `@Cached on ${member.where}`,
    );
    const method = new CachedMethod(member, stated);
    declare(member.holder, {
      method: member.name,
      cached: method,
      check: (owner) => void method.cachesOf(owner),
      handle: (instance) => createHandle(method, instance),
    });
    return createWrapper(method);
  });
  if (!isBare) return decorator;
  decorator(...(args as Parameters<typeof decorator>));
  return undefined;
}
