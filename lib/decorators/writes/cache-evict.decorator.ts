import { all } from '../../core/awaitable.js';
import type { Tags } from '../../core/options/cache-options.js';
import { checkOptions, type Checked, stringsFrom, wrong } from '../../core/options/check.js';
import { openApplications } from '../../module/binding/applications.js';
import { declare } from '../../module/binding/declarations.js';
import type { Home } from '../../module/binding/home.js';
import {
  type ArgsOf,
  type MemberDecorator,
  type ResultOf,
  type SelfOf,
  wrapping,
} from '../decorated.js';
import { type Invalidation, invalidationOf, together } from './invalidation.js';
import { afterWrite, report, type Settled } from './settling.js';
import type { Subject } from './subjects.js';
import type { ArgumentList, CheckedTarget, ProviderClass } from './target-types.js';
import { TARGET_CHECKS, Writer } from './writer.js';

/** Names a `@Cached` method. */
export interface TargetOptions {
  /** The method's name. */
  method: string | symbol;
  /** The provider that has it. Default: this one. */
  provider?: () => abstract new (...args: never) => unknown;
}

export interface CacheEvictOptions<
  Args extends unknown[] = unknown[],
  Result = unknown,
  This = unknown,
> extends Partial<TargetOptions> {
  /** The arguments of the one entry of `method` to drop. Default: all of its entries. */
  args?: (this: This, ...args: Args) => readonly unknown[];
  /** Drops whatever has one of these tags. */
  tags?: Tags | ((this: This, ...args: Args) => Tags);
  /** Tags that only the result can tell. There are none when the method throws. */
  resultTags?: (this: This, result: Result, ...args: Args) => Tags;
  /** The keys of plain entries to drop. */
  keys?: Tags | ((this: This, ...args: Args) => Tags);
}

const CHECKS = { ...TARGET_CHECKS, tags: stringsFrom, resultTags: stringsFrom, keys: stringsFrom };

type Stated = Checked<typeof CHECKS>;

/**
 * Invalidates entries after the method settles and before its caller resumes, also when it throws,
 * since a failed write may be half done. Several can be stacked on one method.
 */
export function CacheEvict<
  Self,
  Member,
  Name extends string | symbol = string | symbol,
  Provider extends ProviderClass = never,
  Given extends ArgumentList = readonly unknown[],
>(
  options: CacheEvictOptions<ArgsOf<Member>, ResultOf<Member>, SelfOf<Self>> &
    CheckedTarget<Self, ArgsOf<Member>, SelfOf<Self>, Name, Provider, Given>,
): MemberDecorator<Self, Member> {
  return wrapping('CacheEvict', (decorated) => {
    const { holder, original } = decorated;
    const where = `@CacheEvict on ${decorated.where}`;
    const stated = check(options, where);
    const writer = new Writer(decorated, where, stated);
    declare(holder, writer);

    return function (...args) {
      const reach = writer.reachOf(this);
      const write = (): unknown => original.apply(this, args);
      if (reach === undefined) return write();
      const { engine } = reach.home;
      /** One function in the options that throws must not keep the rest from acting. */
      const guarded = <T>(work: () => T): T | undefined => {
        try {
          return work();
        } catch (error) {
          report(error, engine, where);
          return undefined;
        }
      };

      const entries = together([
        ...entriesOf(
          stated,
          reach.subjects,
          guarded(() => targetArgs(stated, this, args, where)),
        ),
        ...plainEntriesOf(guarded(() => stated.keys?.apply(this, args)) ?? [], reach.home, where),
      ]);
      const tags = guarded(() => stated.tags?.apply(this, args)) ?? [];
      const act = (settled: Settled): ReturnType<Invalidation> => {
        const late =
          typeof settled === 'object' &&
          guarded(() => stated.resultTags?.call(this, settled.value, ...args));
        return all([entries(), engine.invalidateTags([...tags, ...(late || [])])]);
      };
      return afterWrite(write, act, engine, where);
    };
  });
}

/** The result of the `args` option. */
export function targetArgs(
  stated: Pick<Stated, 'args'>,
  self: unknown,
  args: unknown[],
  where: string,
): readonly unknown[] | undefined {
  if (stated.args === undefined) return undefined;
  const picked = stated.args.apply(self, args);
  if (Array.isArray(picked)) return picked as unknown[];
  throw new TypeError(
    `The result of ${where}: "args" must be a list of arguments, as in (id) => [id].`,
  );
}

function check(options: unknown, where: string): Stated {
  const stated = checkOptions(options, CHECKS, where);
  const { method, provider, args, tags, resultTags, keys } = stated;
  if (method === undefined && (provider ?? args)) {
    throw wrong(
      `${where}: with "provider" or "args", "method"`,
      'the name of a @Cached method',
      method,
    );
  }
  if ((method ?? tags ?? resultTags ?? keys) === undefined) {
    throw new TypeError(
      `${where} names nothing. Give it "method", "tags", "resultTags" or "keys".`,
    );
  }
  return stated;
}

function entriesOf(
  { method }: Stated,
  subjects: readonly Subject[],
  args?: readonly unknown[],
): Invalidation[] {
  return method === undefined
    ? []
    : subjects.map((subject) => invalidationOf(subject, method, args));
}

function plainEntriesOf(keys: readonly string[], home: Home, where: string): Invalidation[] {
  const homes = home.isApplication ? [home] : openApplications().flatMap((one) => one.home ?? []);
  return homes.flatMap(({ entries }) => keys.map((key) => entries.invalidation(key, {}, where)));
}
