import type { Target } from '../../core/call.js';
import type { Reporter } from '../../core/observing/reporter.js';
import { type Key, withoutPartition } from '../../keys/key.js';
import type { MethodKeys } from './method-keys.js';

/**
 * Protects an entry from a caller that changes an argument too early:
 * 1. The caller passes `filter`, and we make the key from it.
 * 2. We wait for the store. Meanwhile the caller, which has not awaited the call, sets `filter.page`.
 * 3. The method runs for the new page, and its result would be stored under the old page's key.
 * So a call that has to wait keeps a copy of its arguments, and compares their key at the end.
 */
export class MutableArguments {
  private hasRun = false;
  /** The arguments as they were at the call, once it is clear that the method has to wait. */
  private kept: readonly unknown[] | undefined;
  /** The arguments' key when the method first returned. The method itself may change them until then. */
  private keyAfterRun: unknown;
  private ranWithChangedArguments = false;
  private readonly self: unknown;
  private args: readonly unknown[];
  /** Without the partition. */
  private readonly key: Key;

  constructor(
    private readonly keys: MethodKeys,
    { self, args, key }: Pick<Target, 'self' | 'args' | 'key'>,
    private readonly reporter: Reporter,
  ) {
    this.self = self;
    this.args = args;
    this.key = withoutPartition(key);
  }

  /** To be called before the caller goes on, in case the method has yet to run. */
  keep(): void {
    if (!this.hasRun) this.kept = this.keys.copy(this.args);
  }

  /** The arguments as they were at the call, as far as they could be kept. */
  restore(): readonly unknown[] {
    if (this.kept !== undefined && this.currentKey() !== this.key) {
      this.args = this.kept;
      this.ranWithChangedArguments = this.currentKey() !== this.key;
    }
    return this.args;
  }

  /** To be called when the method, or a batch in its place, has returned. */
  noteRun(): void {
    this.hasRun = true;
    this.keyAfterRun = this.currentKey();
  }

  /** Whether the result, now that it is complete, belongs to the key. If not, it logs a warning. */
  areUnchanged(target: Target): boolean {
    if (!this.ranWithChangedArguments && this.currentKey() === this.keyAfterRun) return true;
    this.reporter.notStored(
      target,
      'argument',
      'an argument changed while the method ran, so the result may not be that of its key. ' +
        'Leave the arguments alone until the call has ended, and change a copy instead.',
    );
    return false;
  }

  /** `NaN`, which equals nothing, if the `key` option throws. */
  private currentKey(): unknown {
    try {
      return this.keys.keyOf(this.self, this.args);
    } catch {
      return NaN;
    }
  }
}
