import { now } from '../time/clock.js';
import type { Awaitable } from '../util/awaitable.js';
import { IdleContext } from '../util/idle-context.js';
import { processWide } from '../util/process-wide.js';

/** It slows every promise on Node 20. So it is on only while a load that needs it is running. */
const context = processWide('dependencies', () => new IdleContext<Dependencies | undefined>());

/** `dependsOn` works without `cascade` too, from its first call on. */
const declared = processWide('declared', () => ({
  isUsed: false,
  /**
   * What it was given outside any known load. The loads that were running at its first call have no
   * context, and any of them may have been the caller, so they all get these tags.
   */
  strayTags: new Set<string>(),
}));
const MAX_STRAY_TAGS = 100;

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
  static forCall(origin: string, cascade: boolean, watchesPartitions: boolean): Dependencies {
    if (cascade) return new LoadDependencies(origin, Dependencies.current());
    return watchesPartitions || declared.isUsed ? new LoadDependencies(origin) : Dependencies.NONE;
  }

  /** Runs a store's own work. If the store is in the followed database, that must not set off more. */
  static runAsStoreWork(work: () => Awaitable<void>): Awaitable<void> {
    context.retain();
    let result: Awaitable<void> | undefined;
    try {
      return (result = context.run(new StoreWork(), work));
    } finally {
      void Promise.allSettled([result]).then(() => context.release());
    }
  }

  /** For one load that serves several entries, as a batch does. What it reads is added to each. */
  static combine(parts: readonly Dependencies[]): Dependencies {
    const collecting = parts.filter((part) => part.isOpen);
    return collecting.length === 0
      ? Dependencies.NONE
      : new LoadDependencies(collecting[0].origin, undefined, collecting);
  }

  /** The dependencies of the load that is running in this async context. */
  static current(): Dependencies | undefined {
    const dependencies = context.getStore();
    return dependencies?.isOpen ? dependencies : undefined;
  }

  /** Runs a callback as a part of that load, or of none, whichever context it was called in. */
  static runIn<T>(load: Dependencies | undefined, callback: () => T): T {
    return context.getStore() === load ? callback() : context.run(load, callback);
  }

  /** Adds the tags that the user has given to `dependsOn`. */
  static declare(tags: readonly string[]): void {
    declared.isUsed = true;
    const load = context.getStore();
    if (load) load.add(tags);
    else
      for (const tag of tags)
        if (declared.strayTags.size < MAX_STRAY_TAGS) declared.strayTags.add(tag);
  }

  /** Makes promises fast again, if no open application needs the context. */
  static release(isNeeded: boolean, hasOpenApplications: boolean): void {
    if (!hasOpenApplications) {
      declared.isUsed = false;
      declared.strayTags.clear();
    }
    if (!declared.isUsed && !isNeeded) context.disable();
  }

  /** The code that loads: a cache's name, and for `getOrLoad` its loader too. */
  origin = '';
  readonly isStoreWork: boolean = false;
  /** When the load began. */
  startedAt = 0;
  readonly tags: ReadonlySet<string> = declared.strayTags;
  /** The load has seen what only its own caller may see, such as a write that is not committed. */
  isPrivate = false;
  /** It has read what depends on the database session, so only callers of its own partition may see it. */
  isForOneTenant = false;
  /** The name of a partitioned cache that the load has called, directly or not. */
  partitionedCache: string | undefined;
  /** With `cascade`, the dependencies of the load that made this call. */
  caller: Dependencies | undefined;
  /** For a run that no caller awaits, the name of its cache. */
  backgroundRunOf: string | undefined;
  /** What the follower notes about the load. A `WeakMap` for that would slow each collection. */
  followerState: unknown;

  /** How much longer everything that the load has read stays fresh. */
  get ttl(): number {
    return declared.strayTags.size < MAX_STRAY_TAGS ? Infinity : 0;
  }

  /** Whether it still takes what is added. */
  get isOpen(): boolean {
    return false;
  }

  run<T>(load: () => T): T {
    return load();
  }

  add(_tags: Iterable<string>, _ttl?: number): void {}

  /** For tags in whose place a wider one was added. */
  remove(_tags: Iterable<string>): void {}

  /** This load, the entries that it loads for, and the running loads that it is inside. */
  withOuterLoads(): Iterable<Dependencies> {
    return [];
  }

  notePartitioned(cache: string): void {
    for (const load of this.withOuterLoads()) load.partitionedCache ??= cache;
  }

  /** Keeps the result, and whatever is built on it, from the store and from other callers. */
  keepPrivate(): void {
    for (const load of this.withOuterLoads()) load.isPrivate = true;
  }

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

class StoreWork extends Dependencies {
  override readonly isStoreWork = true;

  override get isOpen(): boolean {
    return true;
  }
}

class LoadDependencies extends Dependencies {
  override readonly tags = new Set<string>();
  private expiresAt = Infinity;
  private pending = 0;
  private closed = false;
  private retainsContext = false;
  /** The load that this one runs inside. Unlike `caller`, it is known without `cascade` too. */
  private outer: Dependencies | undefined;

  constructor(
    origin: string,
    caller?: Dependencies,
    private readonly parts: readonly Dependencies[] = [],
  ) {
    super();
    this.origin = origin;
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
    this.startedAt = now();
    // A batch is never closed, but its parts are.
    if (!this.retainsContext && !this.closed && this.parts.length === 0) {
      this.retainsContext = true;
      context.retain();
    }
    return context.run(this, load);
  }

  override add(tags: Iterable<string>, ttl = Infinity): void {
    if (!this.isOpen) return;
    for (const part of this.parts) part.add(tags, ttl);
    for (const tag of tags) this.tags.add(tag);
    if (ttl < Infinity) this.expiresAt = Math.min(this.expiresAt, now() + ttl);
  }

  override remove(tags: Iterable<string>): void {
    if (this.isOpen) for (const tag of tags) this.tags.delete(tag);
  }

  override withOuterLoads(): Iterable<Dependencies> {
    if (!this.isOpen) return [];
    if (this.outer === undefined && this.parts.length === 0) return [this];
    const others = [...this.parts, this.outer].flatMap((one) => [...(one?.withOuterLoads() ?? [])]);
    return new Set([this, ...others]);
  }

  override addPending(count: number): void {
    this.pending += count;
    for (const part of this.parts) part.addPending(count);
  }

  override close(): void {
    if (this.retainsContext) context.release();
    this.retainsContext = false;
    this.closed = true;
    this.outer = undefined;
  }
}
