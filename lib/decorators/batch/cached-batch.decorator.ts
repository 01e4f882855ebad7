import { declare } from '../../module/binding/declarations.js';
import { checkOptions, noPromise } from '../../util/check-options.js';
import { CachedMethod } from '../cached/cached-method.js';
import { declaredKind } from '../cached/result-kind.js';
import { type MemberDecorator, type ResultOf, wrapMember } from '../wrap-member.js';
import { TARGET_CHECKS } from '../writes/write-decorator.js';
import { BatchCall, type BatchMethod } from './batch-call.js';

export interface CachedBatchOptions<Item = unknown> {
  /**
   * The `@Cached` method of this class that takes one id, and then the same further arguments.
   * Required.
   *
   * @example method: 'findOne'
   */
  method: string | symbol;
  /**
   * Tells which id a row is for, where the method returns rows in any order. Default: a list has one
   * slot for each id, in their order, and a Map or an object is keyed by id.
   *
   * @example id: (user) => user.id
   */
  id?: (item: Item) => unknown;
}

type ItemOf<Member> = unknown extends Member
  ? ResultOf<Member>
  : ResultOf<Member> extends readonly (infer Item)[]
    ? RowOf<NonNullable<Item>>
    : never;

/** A row with a `name` and a `message` has the shape of an Error, but no `stack`. */
type RowOf<Item> = Item extends Error ? ('stack' extends keyof Item ? never : Item) : Item;

const CHECKS = { method: TARGET_CHECKS.method, id: noPromise };

/**
 * With this, `findMany(ids)` reuses the entries of `findOne(id)`. The method receives only the missing
 * ids, and its caller gets the results in the order of the ids that it asked for.
 *
 * For example: `@CachedBatch({ method: 'findOne', id: (user) => user.id })`.
 */
export function CachedBatch<Self, Member>(
  options: CachedBatchOptions<ItemOf<Member>>,
): MemberDecorator<Self, Member> {
  return wrapMember('CachedBatch', (member) => {
    const { holder, name, original } = member;
    const where = `@CachedBatch on ${member.where}`;
    const stated = checkOptions(options, CHECKS, where);
    const single = CHECKS.method(stated.method, `${where}: "method"`);
    const batchMethod: BatchMethod = { where, idOf: stated.id, layout: undefined };
    if ((declaredKind(member) ?? 'promise') !== 'promise') {
      throw new TypeError(`${where}: the method must return a promise. Make it async.`);
    }

    const singleOf = (self: object): CachedMethod => {
      const method = CachedMethod.on(self, single).at(0);
      if (method !== undefined && method.kind !== 'observable') return method;
      const problem = method
        ? 'returns an Observable'
        : 'is not a @Cached method of the same class';
      throw new TypeError(`${where}: "method" names ${String(single)}, which ${problem}.`);
    };
    declare(holder, { method: name, check: (owner) => void singleOf(owner.self) });

    return function (ids, ...rest) {
      if (!Array.isArray(ids) || Object(this) !== this) return original.call(this, ids, ...rest);
      const self = this as object;
      const load = (missing: unknown[], more: readonly unknown[]): unknown =>
        original.call(self, missing, ...more);
      return new BatchCall(singleOf(self), self, rest, load, batchMethod).read([
        ...(ids as unknown[]),
      ]);
    };
  });
}
