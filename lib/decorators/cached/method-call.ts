import { type Call, type Target, Uncached } from '../../core/call.js';
import type { Position } from '../../core/store.js';
import type { Invocation } from './invocation.js';
import { kindOf } from './kind.js';

/** A call of a synchronous method, or of one that returns a promise, for the read path. */
export class MethodCall implements Call {
  readonly synchronous: boolean;
  /** The method returned a result of another kind than usual, which its caller gets as it is. */
  isOdd = false;

  constructor(
    private readonly invocation: Invocation,
    public target: Target,
    /** For a first call: what the method has returned already, and where the store stood before. */
    private readonly started?: { readonly result: unknown },
    readonly since?: Position,
  ) {
    this.synchronous = invocation.method.kind === 'sync';
  }

  load(): unknown {
    const { invocation } = this;
    const result = this.started ? this.started.result : invocation.run();
    if (invocation.args !== this.target.args)
      this.target = { ...this.target, args: invocation.args };

    const kind = kindOf(result);
    if (kind !== (this.synchronous ? 'sync' : 'promise')) {
      this.isOdd = true;
      invocation.method.learn(kind);
      return new Uncached(result);
    }
    if (!invocation.needsCheck) return result;
    const check = (value: unknown): unknown =>
      invocation.isFaithful() ? value : new Uncached(value);
    return this.synchronous ? check(result) : Promise.resolve(result).then(check);
  }
}
