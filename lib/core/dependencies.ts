import { AsyncLocalStorage } from 'node:async_hooks';
import { now } from '../time/clock.js';
import { processWide } from '../util/process-wide.js';

/** Once used, it slows every promise on Node 20. So it is used only for loads that need it. */
const context = processWide('sources', () => new AsyncLocalStorage<LoadDependencies>());

/**
 * What one call's load has read, and so what its entry depends on.
 *
 * A load runs inside `run`, so whatever it calls can find this object with `Dependencies.current()`
 * and `add` tags to it. The entry is stored with those tags, and expires no later than `ttl`.
 * The call may itself have been made by a load, its caller, which then depends on all of this too.
 *
 * This base class does nothing, and is what every call gets unless `cascade` or a partition is in
 * use. So the read path never has to ask whether they are.
 */
export class Dependencies {
  private static readonly NONE = new Dependencies();

  /**
   * @param cascade Whether entries inherit the tags and the expiry of the entries that they read.
   * @param watchesPartitions Whether to find out if the load calls a partitioned cache.
   */
  static forCall(cascade: boolean, watchesPartitions: boolean): Dependencies {
    if (cascade) return new LoadDependencies(Dependencies.current());
    return watchesPartitions ? new LoadDependencies(undefined) : Dependencies.NONE;
  }

  /** For one load that serves several entries, as a batch does. What it reads is added to each. */
  static combine(parts: readonly Dependencies[]): Dependencies {
    const collecting = parts.filter((part) => part.isOpen);
    return collecting.length === 0
      ? Dependencies.NONE
      : new LoadDependencies(undefined, collecting);
  }

  /** The dependencies of the load that is running in this async context. */
  static current(): Dependencies | undefined {
    const dependencies = context.getStore();
    return dependencies?.isOpen ? dependencies : undefined;
  }

  /** Makes promises fast again, once no open application needs the context. */
  static disable(): void {
    context.disable();
  }

  readonly tags: ReadonlySet<string> = new Set();
  /** The name of a partitioned cache that the load has called, directly or not. */
  partitionedCache: string | undefined;
  /** With `cascade`, the dependencies of the load that made this call. */
  caller: Dependencies | undefined;

  /** How much longer everything that the load has read stays fresh. */
  get ttl(): number {
    return Infinity;
  }

  /** Whether it still takes what is added. */
  get isOpen(): boolean {
    return false;
  }

  run<T>(load: () => T): T {
    return load();
  }

  add(_tags: Iterable<string>, _ttl?: number): void {}

  notePartitioned(_cache: string): void {}

  /** Tells the caller what this call's answer depends on. */
  passToCaller(tags: Iterable<string>, ttl?: number): void {
    this.caller?.add(tags, ttl);
  }

  /**
   * For an answer that reaches the caller before its tags and TTL are known, as an Observable's first
   * value does. The caller's entry is not stored until the returned function has been called.
   */
  keepCallerPending(): () => void {
    this.caller?.addPending(1);
    return () => this.caller?.addPending(-1);
  }

  /** Changes the number of answers whose tags and TTL are still to come. */
  addPending(_count: number): void {}

  /** Called when the load ends. A timer that the load started keeps its context, but adds no more. */
  close(): void {}
}

class LoadDependencies extends Dependencies {
  declare readonly tags: Set<string>;
  private expiresAt = Infinity;
  private pending = 0;
  private closed = false;
  /** The load that this one runs inside. Unlike `caller`, it is known without `cascade` too. */
  private outer: Dependencies | undefined;

  constructor(
    caller: Dependencies | undefined,
    private readonly parts: readonly Dependencies[] = [],
  ) {
    super();
    this.caller = caller;
  }

  override get ttl(): number {
    return this.pending > 0 ? 0 : this.expiresAt - now();
  }

  override get isOpen(): boolean {
    return this.parts.length > 0 ? this.parts.some((part) => part.isOpen) : !this.closed;
  }

  override run<T>(load: () => T): T {
    this.outer = Dependencies.current();
    return context.run(this, load);
  }

  override add(tags: Iterable<string>, ttl = Infinity): void {
    if (!this.isOpen) return;
    for (const part of this.parts) part.add(tags, ttl);
    for (const tag of tags) this.tags.add(tag);
    this.expiresAt = Math.min(this.expiresAt, now() + ttl);
  }

  override notePartitioned(cache: string): void {
    if (!this.isOpen || this.partitionedCache !== undefined) return;
    this.partitionedCache = cache;
    for (const other of [...this.parts, this.outer]) other?.notePartitioned(cache);
  }

  override addPending(count: number): void {
    this.pending += count;
    for (const part of this.parts) part.addPending(count);
  }

  override close(): void {
    this.closed = true;
    this.outer = undefined;
  }
}
