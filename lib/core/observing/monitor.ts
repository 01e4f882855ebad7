import type { Key } from '../../keys/key.js';
import { messageOf } from '../errors.js';
import type { CacheEvent } from './events.js';
import { type Log, singleLineLog } from './log.js';

/** Wraps work in a span. It must return what `work` returns, and throw what it throws. */
export interface Tracer {
  load<T>(cache: string, work: () => T): T;
  store<T>(store: string, operation: string, work: () => T): T;
}

/** Where one application's events, spans and log lines go. */
export class Monitor {
  readonly log: Log;
  /** Whether anybody listens. Callers check it first, so that an unheard event is never built. */
  observed = false;
  tracer: Tracer | undefined;
  /** Sees the key of each miss. Unlike a listener, it costs a hit nothing. */
  onMiss: ((cache: string, key: Key) => void) | undefined;
  private readonly listeners = new Map<(event: CacheEvent) => void, (() => void) | undefined>();
  private closed = false;
  private readonly warned = new Set<string>();
  /** The monitor whose events this one passes on, and the way to stop listening to it. */
  private relayed: { readonly source: Monitor; stop?: () => void } | undefined;

  constructor(log: Log) {
    this.log = singleLineLog(log);
  }

  /** Returns the function that ends the listening. */
  listen(listener: (event: CacheEvent) => void, onClose?: () => void): () => void {
    if (this.closed) onClose?.();
    else this.listeners.set(listener, onClose);
    this.updateObserved();
    return () => {
      this.listeners.delete(listener);
      this.updateObserved();
    };
  }

  /** Gives this monitor's listeners the events of `source` too, in place of an earlier source's. */
  relay(source: Monitor): void {
    this.relayed?.stop?.();
    this.relayed = { source };
    this.updateObserved();
  }

  emit(event: CacheEvent): void {
    for (const listener of this.listeners.keys()) {
      try {
        listener(event);
      } catch (error) {
        this.listenerFailed(error);
      }
    }
  }

  close(): void {
    this.closed = true;
    for (const onClose of this.listeners.values()) onClose?.();
    this.listeners.clear();
    this.updateObserved();
  }

  listenerFailed(error: unknown): void {
    this.warnOnce(`A subscriber to the cache's events threw: ${messageOf(error)}`, 'subscriber');
  }

  /** Logs the first warning on each topic. */
  warnOnce(message: string, topic = message): void {
    if (this.warned.has(topic)) return;
    this.warned.add(topic);
    this.log.warn(message);
  }

  private updateObserved(): void {
    const { relayed } = this;
    this.observed = this.listeners.size > 0;
    if (relayed === undefined) return;
    // We listen to the source only while somebody listens to us, or it would build every event.
    relayed.stop?.();
    relayed.stop = this.observed ? relayed.source.listen((event) => this.emit(event)) : undefined;
  }
}
