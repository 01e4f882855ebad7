import { AsyncResource } from 'node:async_hooks';
import { Observable } from 'rxjs';
import { after, attempt } from '../../core/awaitable.js';
import type { Rules } from '../../core/options/rules.js';
import { type Key, withoutPartition } from '../../keys/key.js';
import type { Invocation } from '../cached/invocation.js';
import { type Started, StreamCall, toObservable } from './stream-call.js';

/**
 * The Observable that a cached method returns. It is cold: each subscription looks the entry up, and
 * runs the method on a miss, in the async context of the call.
 */
export function cachedStream(
  invocation: Invocation,
  rules: Rules,
  key: Key,
  first?: Started,
): Observable<unknown> {
  const { cache, self } = invocation;
  const { addressing } = cache;
  const scope = new AsyncResource('CacheCall');
  let unused = first;
  invocation.keepArguments();

  return new Observable((subscriber) => {
    const started = unused;
    unused = undefined;
    const args = invocation.restore();
    // The source may read the tenant, or meet a transaction, only now.
    const isSameCall =
      !addressing.skips(rules, self, args) &&
      addressing.locate(withoutPartition(key), rules) === key;
    const target = isSameCall ? addressing.target(key, rules, self, args) : undefined;
    if (target === undefined) {
      const result = started ? started.result : scope.runInAsyncScope(() => invocation.run());
      return toObservable(result).subscribe(subscriber);
    }

    const sources = started?.target.sources ?? target.sources;
    const call = new StreamCall(invocation, { ...target, sources }, subscriber, started);
    void attempt(
      () =>
        after(
          scope.runInAsyncScope(() => cache.read(call)),
          (values) => call.answer(values),
        ),
      (error) => call.fail(error),
    );
    return undefined;
  });
}
