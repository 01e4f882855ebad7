import { AsyncLocalStorage } from 'node:async_hooks';
import { now } from '../../time/clock.js';
import { processWide } from '../../values/process-wide.js';

/** It slows every promise on Node 20, but only from the first `run`, which needs `cascade`. */
const context = processWide('sources', () => new AsyncLocalStorage<Sources>());

/** With `cascade`: what one load has read from other caches, which its entry then depends on. */
export class Sources {
  readonly tags = new Set<string>();
  /** The name of a partitioned cache that the load has called, directly or not. */
  partitioned: string | undefined;
  private outer: Sources | undefined;
  private expiresAt = Infinity;
  private closed = false;
  private expected = 0;

  /** For one load that serves several entries: what it reads is added to each of `parts`. */
  constructor(private readonly parts: readonly Sources[] = []) {}

  /** The sources of the load that the caller is part of. */
  static current(): Sources | undefined {
    const sources = context.getStore();
    return sources?.isOpen ? sources : undefined;
  }

  /** Gives the process its speed back, once no application asks for `cascade`. */
  static disable(): void {
    context.disable();
  }

  /** How much longer the first source to expire is fresh. Zero while one is still expected. */
  get ttl(): number {
    return this.expected > 0 ? 0 : this.expiresAt - now();
  }

  run<T>(load: () => T): T {
    this.outer = Sources.current();
    return context.run(this, load);
  }

  notePartitioned(cache: string): void {
    if (!this.isOpen || this.partitioned !== undefined) return;
    this.partitioned = cache;
    for (const sources of [...this.parts, this.outer]) sources?.notePartitioned(cache);
  }

  add(tags: Iterable<string>, ttl = Infinity): void {
    if (!this.isOpen) return;
    for (const part of this.parts) part.add(tags, ttl);
    for (const tag of tags) this.tags.add(tag);
    this.expiresAt = Math.min(this.expiresAt, now() + ttl);
  }

  /** For a source that is read before its tags and TTL are known. Returns the way to say they are. */
  expect(): () => void {
    const all = [this, ...this.parts];
    for (const sources of all) sources.expected++;
    return () => {
      for (const sources of all) sources.expected--;
    };
  }

  /** A timer or a connection that the load made keeps its context, and must not add to it for ever. */
  close(): void {
    this.closed = true;
    this.outer = undefined;
  }

  private get isOpen(): boolean {
    return this.parts.length > 0 ? this.parts.some((part) => part.isOpen) : !this.closed;
  }
}
