import { randomUUID } from 'node:crypto';
import { ignore } from '../../core/awaitable.js';
import type { CacheSpec } from '../../core/store.js';
import { cacheOf, entriesOf, hash } from './ids.js';
import { Ledger } from './ledger.js';
import type { Catalog } from './medium.js';
import type { Records, WriteRecord } from './records.js';
import { mapInChunks, within } from './scheduling.js';

/** A cache's `max`, or a budget. */
export interface Limit {
  readonly name: string;
  readonly capacity: number;
  readonly weigh: (bytes: number) => number;
}

type OnEvict = CacheSpec['onEvict'];

interface LimitRecord {
  /** Who last added an entry under the limit. Everyone else's ledger is out of date. */
  readonly writer: string;
  readonly caches: readonly string[];
}

/**
 * Removes entries, and evicts the oldest written when a limit is passed. Where the medium has no
 * catalog, a process counts only the entries that it wrote itself.
 */
export class Limits {
  private readonly writer = randomUUID();
  private readonly ledgers = new Map<string, Ledger>();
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

  /** Counts an entry that was just written. `onEvict` hears of victims in no other open cache. */
  async admit(limit: Limit, id: string, bytes: number, onEvict: OnEvict): Promise<void> {
    await this.records.exclusive(limit.name, async (write) => {
      const ledger = await this.currentLedger(limit, cacheOf(id), write);
      const weight = limit.weigh(bytes);
      if (weight <= limit.capacity) ledger.add(id, weight);
      else if (await this.remove(id)) onEvict(1);
      await mapInChunks(ledger.beyond(limit.capacity), async (victim) => {
        const listener = cacheOf(victim) !== cacheOf(id) && this.listeners.get(cacheOf(victim));
        if (await this.remove(victim)) (listener || onEvict)(1);
      });
    });
  }

  async remove(id: string): Promise<boolean> {
    const removed = await this.records.medium.remove(id);
    for (const ledger of this.ledgers.values()) ledger.delete(id);
    return removed;
  }

  /** Frees the room of entries that are already invalid, so the caller need not see it through. */
  async purge(folder: string): Promise<void> {
    const { catalog, timeout } = this.records.medium;
    // Without a catalog they stay in the ledgers, and are evicted first, being the oldest.
    if (!catalog) return;
    const removal = catalog.list(folder).then((ids) => mapInChunks(ids, (id) => this.remove(id)));
    await within(timeout / 2, removal).catch(ignore);
  }

  private async currentLedger(limit: Limit, cache: string, write: WriteRecord): Promise<Ledger> {
    const { catalog } = this.records.medium;
    if (catalog) {
      const id = `limits/${limit.name}`;
      const record = await this.records.header<LimitRecord>(id);
      const caches = [...new Set(record?.caches).add(cache)];
      if (record?.writer !== this.writer || record.caches.length < caches.length) {
        this.ledgers.delete(limit.name);
        await write<LimitRecord>(id, { header: { writer: this.writer, caches } });
      }
      if (!this.ledgers.has(limit.name)) {
        this.ledgers.set(limit.name, await survey(catalog, limit, caches));
      }
    }
    const ledger = this.ledgers.get(limit.name) ?? new Ledger();
    this.ledgers.set(limit.name, ledger);
    return ledger;
  }
}

async function survey(catalog: Catalog, limit: Limit, caches: readonly string[]): Promise<Ledger> {
  const ids = await mapInChunks(caches, (cache) => catalog.list(entriesOf(cache)));
  const found = await mapInChunks(ids.flat(), async (id) => {
    const stat = await catalog.stat(id);
    return stat ? [{ id, ...stat }] : [];
  });
  const ledger = new Ledger();
  for (const { id, bytes } of found.flat().sort((a, b) => a.writtenAt - b.writtenAt)) {
    ledger.add(id, limit.weigh(bytes));
  }
  return ledger;
}
