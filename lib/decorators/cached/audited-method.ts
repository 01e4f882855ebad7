import { isObservable, lastValueFrom, take, toArray } from 'rxjs';
import { type Audited, type Target, Uncached } from '../../core/call.js';
import { withoutPartition } from '../../keys/key.js';
import type { CachedMethod } from './cached-method.js';
import type { MethodKeys } from './method-keys.js';

/** No entry has this many values of an Observable, so a source that never ends can be left here. */
const MAX_VALUES = 10_001;

type Run = (args: unknown[]) => unknown;

/**
 * Runs a method again for the audit. The caller, or the method itself, may change the arguments after
 * the hit, so each run gets a copy of them as they were. A change in what `MethodKeys.copy`
 * leaves uncopied is only noticed.
 */
export function auditedMethod(
  { member }: CachedMethod,
  keys: MethodKeys,
  { self, key }: Target,
  args: readonly unknown[],
  run: Run = (own) => member.original.apply(self, own),
): Audited {
  const copy = (list: readonly unknown[]): unknown[] => [
    ...(keys.canChange(list) ? keys.copy(list) : list),
  ];
  const haveKey = (list: readonly unknown[]): boolean =>
    keys.keyOf(self, list) === withoutPartition(key);
  const kept = copy(args);
  return {
    async run() {
      if (!haveKey(kept)) return new Uncached(undefined);
      const result = await run(copy(kept));
      return haveKey(kept) ? result : new Uncached(undefined);
    },
  };
}

/** As `auditedMethod`. An Observable's entry is the list of its values. */
export function auditedObservable(
  method: CachedMethod,
  keys: MethodKeys,
  target: Target,
  args: readonly unknown[],
): Audited {
  const collect: Run = (own) => {
    const source = method.member.original.apply(target.self, own);
    return isObservable(source)
      ? lastValueFrom(source.pipe(take(MAX_VALUES), toArray()))
      : Promise.resolve(source).then((value) => new Uncached(value));
  };
  return {
    ...auditedMethod(method, keys, target, args, collect),
    dataOf: (values) =>
      (values as unknown[]).some((one) => one !== undefined) ? values : undefined,
  };
}
