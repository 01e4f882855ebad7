import { isObservable } from 'rxjs';
import { isThenable } from '../../util/awaitable.js';
import type { DecoratedMember } from '../wrap-member.js';

/** How a method returns its result. A hit must return it in the same way. */
export type ResultKind = 'sync' | 'promise' | 'observable';

const SYNC_TYPES: readonly unknown[] = [String, Number, Boolean, BigInt, Array, Date, Map, Set];

export function kindOf(result: unknown): ResultKind {
  return isThenable(result) ? 'promise' : isObservable(result) ? 'observable' : 'sync';
}

/** The kind, if `async` or the declared return type tells it before the first call. */
export function declaredKind({
  holder,
  name,
  original,
  isGetter,
}: DecoratedMember): ResultKind | undefined {
  if (Reflect.get(original, Symbol.toStringTag) === 'AsyncFunction') return 'promise';
  const type: unknown = Reflect.getOwnMetadata(
    isGetter ? 'design:type' : 'design:returntype',
    holder,
    name,
  );
  if (SYNC_TYPES.includes(type)) return 'sync';
  if (typeof type !== 'function') return undefined;
  if (type === Promise) return 'promise';
  return isObservable(type.prototype) ? 'observable' : undefined;
}
