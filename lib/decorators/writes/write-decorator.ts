import type { CacheHost, CacheOwner } from '../../module/binding/cache-host.js';
import { declare } from '../../module/binding/declarations.js';
import { type Class, type OwnerMemo, ownerOf } from '../../module/binding/host-registry.js';
import { callback, type Checked, noPromise, rule } from '../../util/check-options.js';
import { CachedMethod } from '../cached/cached-method.js';
import { type MemberDecorator, wrapMember } from '../wrap-member.js';
import { type AffectedProvider, providersOf, withCopies } from './affected-providers.js';
import { type AfterWrite, runWrite } from './run-write.js';

/* What `@CacheEvict` and `@CachePut` have in common. */

/** Names a `@Cached` method. */
export interface TargetOptions {
  /**
   * The name of the `@Cached` method. `@CachePut` requires it. Default in `@CacheEvict`: none.
   *
   * @example method: 'findOne'
   */
  method: string | symbol;
  /**
   * The provider that has it. Default: this one.
   *
   * @example provider: () => UsersService
   */
  provider?: () => abstract new (...args: never) => unknown;
}

export const TARGET_CHECKS = {
  method: rule<string | symbol>(
    'the name of a @Cached method',
    (value) => typeof value === 'string' || typeof value === 'symbol',
  ),
  provider: callback,
  args: noPromise,
};

type CheckedTargetOptions = Checked<typeof TARGET_CHECKS>;

/** One call of a method that writes, before the method runs. */
export interface WriteCall {
  readonly self: unknown;
  readonly args: unknown[];
  readonly where: string;
  /** That of the class that writes. */
  readonly host: CacheHost;
  /** The providers of the cached method that the options name. */
  readonly targets: readonly AffectedProvider[];
  /** The result of the `args` option. Absent if there is none, or if it failed. */
  readonly targetArgs: readonly unknown[] | undefined;
  /** Runs a function of the options. If that throws, it is logged, and the rest still acts. */
  readonly safely: <T>(work: () => T) => T | undefined;
}

/**
 * @param check Checks the decorator's options, when the class is defined.
 * @param prepare Runs before each write, and returns what to do after it.
 */
export function writeDecorator<Self, Member, Options extends CheckedTargetOptions>(
  name: string,
  check: (where: string) => Options,
  prepare: (options: Options, write: WriteCall) => AfterWrite,
): MemberDecorator<Self, Member> {
  return wrapMember(name, (member) => {
    const where = `@${name} on ${member.where}`;
    const options = check(where);
    const resolver = new EvictionResolver(where, options);
    declare(member.holder, {
      method: member.name,
      check: (owner) => void resolver.targetsOf(owner, owner.self),
    });

    return function (...args) {
      const run = (): unknown => member.original.apply(this, args);
      // A method that does not read `this` can be called without it, and writes all the same.
      const instance = Object(this) === this ? (this as object) : member.holder;
      const owner = resolver.ownerOf(instance);
      if (owner === undefined) return run();

      const { host } = owner;
      const safely = <T>(work: () => T): T | undefined => {
        try {
          return work();
        } catch (error) {
          host.engine.reportFailedInvalidation(error, where);
          return undefined;
        }
      };
      const targets = resolver.targetsOf(owner, instance);
      const targetArgs = safely(() => targetArgsOf(options, this, args, where));
      const act = prepare(options, { self: this, args, where, host, targets, targetArgs, safely });
      return runWrite(run, act, host.engine, where);
    };
  });
}

function targetArgsOf(
  options: CheckedTargetOptions,
  self: unknown,
  args: unknown[],
  where: string,
): readonly unknown[] | undefined {
  if (options.args === undefined) return undefined;
  const picked = options.args.apply(self, args);
  if (Array.isArray(picked)) return picked as unknown[];
  throw new TypeError(
    `The result of ${where}: "args" must be a list of arguments, as in (id) => [id].`,
  );
}

/** Resolves the `method` and `provider` options of one decorator to the providers that they name. */
class EvictionResolver implements OwnerMemo {
  private owners = new WeakMap<object, CacheOwner>();

  constructor(
    private readonly where: string,
    private readonly options: CheckedTargetOptions,
  ) {}

  /** There is none while the instance's application is starting or closed. */
  ownerOf(instance: object): CacheOwner | undefined {
    const owner = this.owners.get(instance) ?? ownerOf(instance, this);
    if (owner) this.owners.set(instance, owner);
    return owner;
  }

  forgetOwner(instance?: object): void {
    if (instance) this.owners.delete(instance);
    else this.owners = new WeakMap();
  }

  /** It throws if the options name no cached method. Start-up calls it for that reason. */
  targetsOf(owner: CacheOwner, self: object): AffectedProvider[] {
    const { method, provider } = this.options;
    if (method === undefined) return [];
    const type = provider ? provider() : typeof self === 'function' ? self : self.constructor;
    if (typeof type !== 'function') {
      throw new TypeError(
        `${this.where}: "provider" must return a class. Look for a circular import.`,
      );
    }
    const candidates = provider
      ? providersOf(type as Class, owner.host)
      : withCopies({ owner, self });
    const targets = candidates.filter((one) => CachedMethod.on(one.self, method).length > 0);
    if (targets.length > 0) return targets;
    const staticOwner = CachedMethod.on(type, method).length > 0 ? ownerOf(type, this) : undefined;
    if (staticOwner) return [{ owner: staticOwner, self: type }];

    const problem =
      method in (type.prototype as object) || method in type ? 'is not @Cached' : 'does not exist';
    throw new TypeError(
      `${this.where}: "method" names ${type.name}.${String(method)}, which ${problem}.`,
    );
  }
}
