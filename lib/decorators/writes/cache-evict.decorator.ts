import type { Tags } from '../../core/options/cache-options.js';
import { openHosts } from '../../module/binding/host-registry.js';
import { all, together } from '../../util/awaitable.js';
import { type Checked, checkOptions, invalidValue, stringsFrom } from '../../util/check-options.js';
import type { ArgsOf, MemberDecorator, ResultOf, SelfOf } from '../wrap-member.js';
import { prepareInvalidation } from './affected-providers.js';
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

export interface CacheEvictOptions<
  Args extends unknown[] = unknown[],
  Result = unknown,
  This = unknown,
> extends Partial<TargetOptions> {
  /**
   * The arguments of the one entry of `method` to drop. Default: all of its entries.
   *
   * @example args: (id) => [id]
   */
  args?: (this: This, ...args: Args) => readonly unknown[];
  /**
   * Drops whatever has one of these tags. Default: none.
   *
   * @example tags: (id) => `user:${id}`
   */
  tags?: Tags | ((this: This, ...args: Args) => Tags);
  /**
   * Tags that only the result can tell. There are none when the method throws. Default: none.
   *
   * @example resultTags: (user) => `team:${user.teamId}`
   */
  resultTags?: (this: This, result: Result, ...args: Args) => Tags;
  /**
   * The keys of plain entries to drop. Default: none.
   *
   * @example keys: (id) => `report:${id}`
   */
  keys?: Tags | ((this: This, ...args: Args) => Tags);
}

const CHECKS = { ...TARGET_CHECKS, tags: stringsFrom, resultTags: stringsFrom, keys: stringsFrom };

type CheckedEvictOptions = Checked<typeof CHECKS>;

/**
 * Invalidates entries after the method settles and before its caller resumes, also when it throws,
 * since a failed write may be half done. Several can be stacked on one method.
 *
 * For example: `@CacheEvict({ method: 'findOne', args: (id) => [id] })`.
 */
export function CacheEvict<
  Self,
  Member,
  Name extends string | symbol,
  Provider extends ProviderClass = never,
  Given extends ArgumentList = never,
>(
  options: CacheEvictOptions<ArgsOf<Member>, ResultOf<Member>, SelfOf<Self>> &
    OptionsWithArgs<Self, Member, Name, Provider, Given>,
): CheckedDecorator<Self, Member, HasWrongType<Self, Name, Provider, Given>>;
/**
 * Invalidates entries after the method settles and before its caller resumes, also when it throws.
 *
 * For example: `@CacheEvict({ tags: 'users' })`.
 */
export function CacheEvict<Self, Member>(
  options: CacheEvictOptions<ArgsOf<Member>, ResultOf<Member>, SelfOf<Self>>,
): MemberDecorator<Self, Member>;
export function CacheEvict(options: unknown): unknown {
  return writeDecorator('CacheEvict', (where) => check(options, where), prepare);
}

function check(options: unknown, where: string): CheckedEvictOptions {
  const checked = checkOptions(options, CHECKS, where);
  const { method, provider, args, tags, resultTags, keys } = checked;
  if (method === undefined && (provider ?? args)) {
    throw invalidValue(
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
  return checked;
}

function prepare(options: CheckedEvictOptions, write: WriteCall): AfterWrite {
  const { self, args, where, host, targets, targetArgs, safely } = write;
  const { method } = options;
  const keys = safely(() => options.keys?.apply(self, args)) ?? [];
  const tags = safely(() => options.tags?.apply(self, args)) ?? [];
  // A class that belongs to no application cannot tell whose plain entries are meant.
  const hosts = host.isApplication ? [host] : openHosts();
  const invalidateEntries = together([
    ...(method === undefined
      ? []
      : targets.map((target) => prepareInvalidation(target, method, targetArgs))),
    ...hosts.flatMap(({ plainEntries }) =>
      keys.map((key) => plainEntries.prepareInvalidation(key, {}, where)),
    ),
  ]);

  return (outcome) => {
    const resultTags =
      typeof outcome === 'object'
        ? safely(() => options.resultTags?.call(self, outcome.value, ...args))
        : undefined;
    return all([invalidateEntries(), host.engine.invalidateTags([...tags, ...(resultTags ?? [])])]);
  };
}
