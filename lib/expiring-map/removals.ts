import type { RemovalListener, RemovalReason } from './options.js';

/** Holds back the calls to `onRemove` until a change is complete, so it may throw or re-enter. */
export class Removals<K, V> {
  private pending: [V, K, RemovalReason][] | undefined;

  constructor(private readonly listener: RemovalListener<K, V>) {}

  add(value: V, key: K, reason: RemovalReason): void {
    if (this.pending) this.pending.push([value, key, reason]);
    else this.pending = [[value, key, reason]];
  }

  /** Makes every call, even if some throw. The first error is thrown at the end. */
  report(): void {
    const { pending, listener } = this;
    if (!pending) return;
    this.pending = undefined;
    let failure: { error: unknown } | undefined;
    for (const removal of pending) {
      try {
        listener(removal[0], removal[1], removal[2]);
      } catch (error) {
        failure ??= { error };
      }
    }
    if (failure) throw failure.error;
  }
}
