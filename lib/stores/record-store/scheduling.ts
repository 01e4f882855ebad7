import { ignore } from '../../util/awaitable.js';

const CHUNK = 32;

/** Runs the work given under one name in order, one piece at a time. */
export class Queues {
  private readonly tails = new Map<string, Promise<unknown>>();

  /** `isLast` tells the work whether nothing waits behind it. */
  run<T>(name: string, work: (isLast: () => boolean) => Promise<T>): Promise<T> {
    const isLast = (): boolean => this.tails.get(name) === tail;
    const result = (this.tails.get(name) ?? Promise.resolve()).then(() => work(isLast));
    const tail = result.catch(ignore).then(() => {
      if (isLast()) this.tails.delete(name);
    });
    this.tails.set(name, tail);
    return result;
  }

  async idle(): Promise<void> {
    while (this.tails.size > 0) await Promise.all(this.tails.values());
  }
}

/**
 * Runs work in order too, but callers share the run that is still queued under a name. A run that
 * has begun is not shared, since it may miss a change that the caller has made or awaited.
 */
export class SharedRuns<T> {
  private readonly queues = new Queues();
  private readonly queued = new Map<string, Promise<T>>();

  run(name: string, work: () => Promise<T>): Promise<T> {
    const next =
      this.queued.get(name) ??
      this.queues.run(name, () => {
        this.queued.delete(name);
        return work();
      });
    this.queued.set(name, next);
    return next;
  }

  idle(): Promise<void> {
    return this.queues.idle();
  }
}

/** `Promise.all` over a list of any length, with few enough at once to spare file descriptors. */
export async function mapInChunks<T, U>(
  items: readonly T[],
  work: (item: T) => Promise<U>,
): Promise<U[]> {
  const results: U[] = [];
  for (let start = 0; start < items.length; start += CHUNK) {
    results.push(...(await Promise.all(items.slice(start, start + CHUNK).map(work))));
  }
  return results;
}
