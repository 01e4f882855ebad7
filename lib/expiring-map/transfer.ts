import type { ExpiringMapEntry } from './dump.js';
import { measure } from './options.js';
import type { Table } from './table.js';

/** The entries that are alive, the least worth keeping first. */
export function extract<K, V>(
  table: Table<K, V> | undefined,
  time: number,
): ExpiringMapEntry<K, V>[] {
  if (!table) return [];
  const entries = Array.from(table.policy.order(), (slot) => table.describe(slot, time));
  return entries.filter(({ ttl }) => ttl > 0);
}

/**
 * Stores as many of the last entries as the limits allow. The others never enter, so `onRemove` is
 * not told of values that another map may still hold.
 */
export function insert<K, V>(
  table: Table<K, V>,
  entries: readonly ExpiringMapEntry<K, V>[],
  time: number,
): void {
  const { max, maxBytes = Infinity } = table.settings;
  const chosen: (ExpiringMapEntry<K, V> & { size: number })[] = [];
  let bytes = 0;
  for (const entry of entries.toReversed()) {
    if (chosen.length === max) break;
    const size = entry.ttl > 0 ? measure(table.settings, entry.value, entry.key) : Infinity;
    if (size === Infinity || bytes + size > maxBytes) continue;
    bytes += size;
    chosen.push({ ...entry, size });
  }
  for (const { key, value, size, age, ttl } of chosen.reverse()) {
    table.put(key, value, size, time, age, ttl);
  }
  table.report();
}
