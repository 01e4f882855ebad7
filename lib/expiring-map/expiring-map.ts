import { now } from '../time/clock.js';
import { type ExpiringMapDump, type ExpiringMapEntry, readDump, writeDump } from './dump.js';
import {
  type ExpiringMapOptions,
  type ExpiringMapSetOptions,
  measure,
  resolveOptions,
  resolveTtl,
  type MapSettings,
} from './options.js';
import { NONE } from './slots.js';
import { Table } from './table.js';
import { extract, insert } from './transfer.js';

export type { ExpiringMapDump, ExpiringMapEntry } from './dump.js';
export type { ExpiringMapOptions, ExpiringMapSetOptions, RemovalReason } from './options.js';

/**
 * A `Map` with limits, whose entries expire. It never shows an expired entry. It holds references
 * and iterates in the order of insertion, as a `Map` does.
 *
 * @example
 * const rates = new ExpiringMap<string, number>({ max: 1000, ttl: '5m' });
 */
export class ExpiringMap<K = unknown, V = unknown> implements Iterable<[K, V]> {
  readonly #settings: MapSettings<K, V>;
  /** Made by the first write, so that an unused map costs next to nothing. */
  #table: Table<K, V> | undefined;

  constructor(options: ExpiringMapOptions<K, V> = {}, entries?: Iterable<readonly [K, V]> | null) {
    this.#settings = resolveOptions(options);
    if (entries) for (const [key, value] of entries) this.set(key, value);
  }

  /**
   * The number of entries that have not expired.
   *
   * @example
   * const isEmpty = rates.size === 0;
   */
  get size(): number {
    this.evictExpired();
    return this.#table?.index.size ?? 0;
  }

  /**
   * The sum of the values' sizes. Without `maxBytes` they are not measured, and it is 0.
   *
   * @example
   * const mebibytes = images.bytes / 2 ** 20;
   */
  get bytes(): number {
    this.evictExpired();
    return this.#table?.bytes ?? 0;
  }

  /**
   * Reads a value, which counts as a use for the policy. Its TTL does not start anew.
   *
   * @example
   * const rate = rates.get('USD');
   */
  get(key: K): V | undefined {
    const table = this.#table;
    const slot = table?.index.get(key);
    if (table === undefined || slot === undefined) return undefined;
    // Read both arrays before the clock, so that the processor fetches them from memory at the same
    // time.
    const value = table.slots.value(slot);
    const expiresAt = table.slots.expiresAt(slot);
    if (expiresAt < Infinity && expiresAt <= now()) {
      this.delete(key);
      return undefined;
    }
    table.policy.touch(slot);
    return value;
  }

  /**
   * Reads a value without counting a use.
   *
   * @example
   * const rate = rates.peek('USD');
   */
  peek(key: K): V | undefined {
    const slot = this.#table?.find(key);
    return slot ? this.#table?.slots.value(slot) : undefined;
  }

  /**
   * Whether the key has an entry that has not expired. It does not count as a use.
   *
   * @example
   * if (!rates.has('USD')) rates.set('USD', 1.08);
   */
  has(key: K): boolean {
    return Boolean(this.#table?.find(key));
  }

  /**
   * A value with its age and remaining TTL. It does not count as a use.
   *
   * @example
   * const timeLeft = rates.inspect('USD')?.ttl;
   */
  inspect(key: K): Omit<ExpiringMapEntry<K, V>, 'key'> | undefined {
    const table = this.#table;
    const slot = table?.index.get(key);
    const entry = table && slot ? table.describe(slot, now()) : undefined;
    return entry && entry.ttl > 0
      ? { value: entry.value, age: entry.age, ttl: entry.ttl }
      : undefined;
  }

  /**
   * With a TTL of 0 or a value over `maxBytes`, it only removes the key's old entry.
   *
   * @example
   * rates.set('USD', 1.08, { ttl: '30s' });
   */
  set(key: K, value: V, options?: ExpiringMapSetOptions): this {
    const settings = this.#settings;
    const ttl = options === undefined ? settings.ttl : resolveTtl(options, settings.ttl);
    const size = measure(settings, value, key);
    const table = this.#open();
    table.put(key, value, size, now(), 0, ttl);
    table.report();
    return this;
  }

  /**
   * Removes the key's entry, and tells whether there was one that had not expired.
   *
   * @example
   * rates.delete('USD');
   */
  delete(key: K): boolean {
    const table = this.#table;
    const slot = table?.index.get(key);
    if (table === undefined || slot === undefined) return false;
    const time = now();
    const alive = table.slots.expiresAt(slot) > time;
    table.remove(slot, 'deleted', time);
    table.report();
    return alive;
  }

  /**
   * Removes every entry.
   *
   * @example
   * rates.clear();
   */
  clear(): void {
    this.#table?.clear(now());
    this.#table?.report();
  }

  /**
   * Forces out one entry, as a limit would: an expired one, or else the policy's victim.
   *
   * @example
   * while (rates.size > 100) rates.evict();
   */
  evict(): boolean {
    const evicted = this.#table?.evict(NONE, now()) ?? false;
    this.#table?.report();
    return evicted;
  }

  /**
   * Frees the expired entries now rather than in the background, and tells how many.
   *
   * @example
   * const freed = rates.evictExpired();
   */
  evictExpired(): number {
    return this.#table?.sweep(Infinity) ?? 0;
  }

  /**
   * Every entry with its age and remaining TTL.
   *
   * @example
   * console.table([...rates.inspectAll()]);
   */
  *inspectAll(): IterableIterator<ExpiringMapEntry<K, V>> {
    const table = this.#table;
    if (!table) return;
    for (const slot of table.index.values()) {
      const entry = table.describe(slot, now());
      if (entry.ttl > 0) yield entry;
    }
  }

  /**
   * The keys, in the order of insertion.
   *
   * @example
   * const currencies = [...rates.keys()];
   */
  *keys(): IterableIterator<K> {
    for (const { key } of this.inspectAll()) yield key;
  }

  /**
   * The values, in the order of insertion. Reading them does not count as a use.
   *
   * @example
   * const highest = Math.max(...rates.values());
   */
  *values(): IterableIterator<V> {
    for (const { value } of this.inspectAll()) yield value;
  }

  /**
   * The `[key, value]` pairs, in the order of insertion. Reading them does not count as a use.
   *
   * @example
   * const plain = Object.fromEntries(rates.entries());
   */
  *entries(): IterableIterator<[K, V]> {
    for (const { key, value } of this.inspectAll()) yield [key, value];
  }

  /**
   * The same as `entries()`.
   *
   * @example
   * for (const [currency, rate] of rates) console.log(currency, rate);
   */
  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.entries();
  }

  /**
   * Calls a function for each entry, in the order of insertion. The function may change the map.
   *
   * @example
   * rates.forEach((rate, currency) => console.log(currency, rate));
   */
  forEach(callback: (value: V, key: K, map: this) => void, thisArg?: unknown): void {
    for (const { key, value } of this.inspectAll()) callback.call(thisArg, value, key, this);
  }

  /**
   * A new map with these options in place of this one's. Each entry keeps its age. With a new `ttl`
   * it expires when it reaches that age; otherwise it keeps the time that it has left.
   *
   * @example
   * const smaller = rates.copy({ max: 100 });
   */
  copy(options: ExpiringMapOptions<K, V> = {}): ExpiringMap<K, V> {
    const copy = new ExpiringMap<K, V>(resolveOptions(options, this.#settings));
    const time = now();
    let entries = extract(this.#table, time);
    if (options.ttl !== undefined) {
      entries = entries.map((entry) => ({ ...entry, ttl: copy.#settings.ttl - entry.age }));
    }
    insert(copy.#open(), entries, time);
    return copy;
  }

  /**
   * Plain, versioned data for `load`.
   *
   * @example
   * writeFileSync('rates.json', JSON.stringify(rates.dump()));
   */
  dump(): ExpiringMapDump<K, V> {
    return writeDump(extract(this.#table, now()));
  }

  /**
   * Adds the entries of a dump, aged by the time since it was made. A bad one changes nothing.
   *
   * @example
   * rates.load(JSON.parse(readFileSync('rates.json', 'utf8')));
   */
  load(dump: ExpiringMapDump<K, V>): this {
    insert(this.#open(), readDump(dump), now());
    return this;
  }

  /** What `console.log` shows. */
  [Symbol.for('nodejs.util.inspect.custom')](): Map<K, V> {
    return new Map(this);
  }

  #open(): Table<K, V> {
    return (this.#table ??= new Table(this.#settings));
  }
}
