import { randomUUID } from 'node:crypto';
import type { CacheSpec } from '../../core/store.js';
import { waitAtMost } from '../../time/timeout.js';
import type { Catalog } from './record-backend.js';
import { cacheOf, entriesOf, hash } from './record-ids.js';
import type { Records, WriteRecord } from './records.js';
import { mapInChunks } from './scheduling.js';

/** A cache's `max`, or a budget. */
export interface Limit {
  readonly name: string;
  readonly capacity: number;
  readonly weigh: (bytes: number) => number;
}

type OnEvict = CacheSpec['onEvict'];

interface LimitRecord {
  /** The process that last added an entry under the limit. Any other has to rebuild its queue. */
  readonly writer: string;
  readonly caches: readonly string[];
}

/**
 * Removes entries, and evicts the oldest written when a limit is passed. Where the backend has no
 * catalog, a process counts only the entries that it wrote itself.
 */
export class Limits {
  private readonly writer = randomUUID();
  private readonly queues = new Map<string, EvictionQueue>();
  private readonly listeners = new Map<string, OnEvict>();

  constructor(private readonly records: Records) {}

  /** Returns the limits on a cache. */
  register(cache: string, { max = Infinity, budget, onEvict }: CacheSpec): Limit[] {
    const limits: Limit[] = [{ name: `max-${cache}`, capacity: max, weigh: () => 1 }];
    if (budget) {
      const name = `budget-${hash(budget.name)}`;
      limits.push({ name, capacity: budget.bytes, weigh: (bytes) => bytes });
      this.listeners.set(cache, onEvict);
    }
    return limits.filter(({ capacity }) => capacity < Infinity);
  }

  /**
   * Counts an entry that was just written, and evicts others to make room. An eviction is reported
   * to the victim's own cache if that is open here, and otherwise to `onEvict`.
   */
  async admit(limit: Limit, id: string, bytes: number, onEvict: OnEvict): Promise<void> {
    await this.records.exclusive(limit.name, async (write) => {
      const queue = await this.currentQueue(limit, cacheOf(id), write);
      const weight = limit.weigh(bytes);
      if (weight <= limit.capacity) queue.add(id, weight);
      else if (await this.remove(id)) onEvict(1);
      await mapInChunks(queue.beyond(limit.capacity), async (victim) => {
        const listener = cacheOf(victim) !== cacheOf(id) && this.listeners.get(cacheOf(victim));
        if (await this.remove(victim)) (listener || onEvict)(1);
      });
    });
  }

  async remove(id: string): Promise<boolean> {
    const removed = await this.records.backend.remove(id);
    for (const queue of this.queues.values()) queue.delete(id);
    return removed;
  }

  /** Removes entries that are already invalid. It only frees space, so it need not finish. */
  async purge(folder: string): Promise<void> {
    const { catalog, timeout } = this.records.backend;
    // Without a catalog they stay in the eviction queues, where they are the oldest and go first.
    if (!catalog) return;
    const removal = catalog.list(folder).then((ids) => mapInChunks(ids, (id) => this.remove(id)));
    await waitAtMost(timeout / 2, removal);
  }

  private async currentQueue(
    limit: Limit,
    cache: string,
    write: WriteRecord,
  ): Promise<EvictionQueue> {
    const { catalog } = this.records.backend;
    if (catalog) {
      const id = `limits/${limit.name}`;
      const record = await this.records.header<LimitRecord>(id);
      const caches = [...new Set(record?.caches).add(cache)];
      if (record?.writer !== this.writer || record.caches.length < caches.length) {
        this.queues.delete(limit.name);
        await write<LimitRecord>(id, { header: { writer: this.writer, caches } });
      }
      if (!this.queues.has(limit.name)) {
        this.queues.set(limit.name, await rebuildQueue(catalog, limit, caches));
      }
    }
    const queue = this.queues.get(limit.name) ?? new EvictionQueue();
    this.queues.set(limit.name, queue);
    return queue;
  }
}

async function rebuildQueue(
  catalog: Catalog,
  limit: Limit,
  caches: readonly string[],
): Promise<EvictionQueue> {
  const ids = await mapInChunks(caches, (cache) => catalog.list(entriesOf(cache)));
  const found = await mapInChunks(ids.flat(), async (id) => {
    const stat = await catalog.stat(id);
    return stat ? [{ id, ...stat }] : [];
  });
  const queue = new EvictionQueue();
  for (const { id, bytes } of found.flat().sort((a, b) => a.writtenAt - b.writtenAt)) {
    queue.add(id, limit.weigh(bytes));
  }
  return queue;
}

/** The entries under one limit, oldest written first, each with its weight. */
class EvictionQueue {
  private readonly weights = new Map<string, number>();
  private total = 0;

  add(id: string, weight: number): void {
    this.delete(id);
    this.weights.set(id, weight);
    this.total += weight;
  }

  delete(id: string): void {
    this.total -= this.weights.get(id) ?? 0;
    this.weights.delete(id);
  }

  /** The oldest entries, as many as must go for the rest to fit. */
  beyond(capacity: number): string[] {
    const ids: string[] = [];
    let left = this.total;
    for (const [id, weight] of this.weights) {
      if (left <= capacity) break;
      ids.push(id);
      left -= weight;
    }
    return ids;
  }
}
