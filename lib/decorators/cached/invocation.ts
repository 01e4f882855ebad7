import type { Cache } from '../../core/cache.js';
import type { Key } from '../../keys/key.js';
import { copyOf } from '../../values/isolation.js';
import type { CachedMethod } from './cached-method.js';

/**
 * One call of a method, which may run later than it was made: after a round trip to the store, or
 * on subscription. Its caller may change the arguments meanwhile, and neither the result nor the
 * entry may show that.
 */
export class Invocation {
  private hasRun = false;
  private readonly isMutable: boolean;
  /** The arguments as they were at the call, once it is clear that the method has to wait. */
  private kept: readonly unknown[] | undefined;
  /** The arguments' key when the method first returned. What it does to them itself is its own affair. */
  private keyAfterRun: unknown;
  private ranWithOthers = false;

  constructor(
    readonly method: CachedMethod,
    readonly cache: Cache,
    readonly self: unknown,
    public args: readonly unknown[],
    /** Without the partition. */
    private readonly key: Key,
  ) {
    this.isMutable =
      args.some((arg) => typeof arg === 'object' && arg !== null) &&
      (method.stated.key !== undefined || !method.ignores(args));
    method.noteCall(self, args);
  }

  /** To be called before the caller goes on, if the method may yet have to run. */
  keepArguments(): void {
    if (this.hasRun || !this.isMutable) return;
    // With `key`, the arguments may be as large as a request, so a change is only noticed.
    this.kept = this.method.stated.key ? this.args : copyOf(this.args);
  }

  /** The arguments as they were at the call, as far as they could be kept. */
  restore(): readonly unknown[] {
    if (this.kept !== undefined && this.currentKey() !== this.key) {
      this.args = this.kept;
      this.ranWithOthers = this.currentKey() !== this.key;
    }
    return this.args;
  }

  run(): unknown {
    const args = this.restore();
    const result = this.method.decorated.original.apply(this.self, args as unknown[]);
    this.noteRun();
    return result;
  }

  /** To be called when the method, or a batch in its place, has returned. */
  noteRun(): void {
    this.hasRun = true;
    if (this.isMutable) this.keyAfterRun = this.currentKey();
  }

  /** Whether `isFaithful` can be false, and is worth waiting for. */
  get needsCheck(): boolean {
    return this.isMutable;
  }

  /** Whether the result, now that it is complete, is that of the arguments in the key. */
  isFaithful(): boolean {
    if (!this.isMutable || (!this.ranWithOthers && this.currentKey() === this.keyAfterRun))
      return true;
    this.cache.meter.bypassed(
      'argument',
      'an argument changed while the method ran, so the result may not be that of its key. ' +
        'Leave the arguments alone until the call has ended, and change a copy instead.',
    );
    return false;
  }

  /** A key that cannot be had equals no other. */
  private currentKey(): unknown {
    try {
      return this.method.keyOf(this.self, this.args);
    } catch {
      return NaN;
    }
  }
}
