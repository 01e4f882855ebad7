import type { Cache } from '../../core/cache.js';
import { type Audited, type Call, type Target, Uncached } from '../../core/call.js';
import { auditedMethod } from './audited-method.js';
import type { CachedMethod } from './cached-method.js';
import type { MethodKeys } from './method-keys.js';
import { MutableArguments } from './mutable-arguments.js';
import { kindOf } from './result-kind.js';

/** One call of a cached method, as the read path sees it. */
export class MethodCall implements Call {
  readonly synchronous: boolean;
  /** The method returned another kind of result than usual, which its caller gets as it is. */
  returnedOtherKind = false;
  /** Absent if all arguments are primitives. */
  readonly mutableArguments: MutableArguments | undefined;
  private readonly keys: MethodKeys;

  constructor(
    protected readonly method: CachedMethod,
    public target: Target,
    cache: Pick<Cache, 'reporter' | 'classKeys'>,
  ) {
    const keys = (this.keys = method.keysIn(cache));
    this.synchronous = method.kind === 'sync';
    this.mutableArguments = keys.canChange(target.args)
      ? new MutableArguments(keys, target, cache.reporter)
      : undefined;
    keys.noteCall(target.self, target.args);
  }

  load(): unknown {
    const result = this.run();
    const kind = kindOf(result);
    if (kind !== (this.synchronous ? 'sync' : 'promise')) {
      this.returnedOtherKind = true;
      this.method.learnKind(kind);
      return new Uncached(result);
    }
    return this.unlessArgumentsChanged(result, this.synchronous);
  }

  mayStoreError(): boolean {
    return this.mutableArguments?.areUnchanged(this.target) ?? true;
  }

  forAudit(): Audited {
    const { method, keys, target } = this;
    return auditedMethod(method, keys, target, this.mutableArguments?.restore() ?? target.args);
  }

  /** Runs the method, with the arguments as they were at the call. */
  run(): unknown {
    const { mutableArguments, target } = this;
    const args = mutableArguments?.restore() ?? target.args;
    if (args !== target.args) this.target = { ...target, args };
    try {
      return this.method.member.original.apply(target.self, args as unknown[]);
    } finally {
      mutableArguments?.noteRun();
    }
  }

  /** Marks a result, once it is complete, as `Uncached` if the caller has changed the arguments. */
  unlessArgumentsChanged(result: unknown, isComplete: boolean): unknown {
    const { mutableArguments } = this;
    if (mutableArguments === undefined) return result;
    const check = (value: unknown): unknown =>
      mutableArguments.areUnchanged(this.target) ? value : new Uncached(value);
    return isComplete ? check(result) : Promise.resolve(result).then(check);
  }
}
