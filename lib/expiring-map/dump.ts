import { inspect } from 'node:util';

/** An entry with its times, in milliseconds. */
export interface ExpiringMapEntry<K, V> {
  readonly key: K;
  readonly value: V;
  /** The time since it was stored. */
  readonly age: number;
  /** The time that it has left. `Infinity` if it never expires. */
  readonly ttl: number;
}

/** A map's entries as plain data. It survives JSON if the keys and values do. */
export interface ExpiringMapDump<K = unknown, V = unknown> {
  readonly version: 1;
  /** Milliseconds since 1970. Only the wall clock can tell how long a process was down. */
  readonly dumpedAt: number;
  /** The next to be evicted comes first. A `ttl` of `null` never expires. */
  readonly entries: readonly (Omit<ExpiringMapEntry<K, V>, 'ttl'> & { ttl: number | null })[];
}

const VERSION = 1;

export function writeDump<K, V>(entries: readonly ExpiringMapEntry<K, V>[]): ExpiringMapDump<K, V> {
  return {
    version: VERSION,
    dumpedAt: Date.now(),
    entries: entries.map((entry) => ({ ...entry, ttl: entry.ttl < Infinity ? entry.ttl : null })),
  };
}

/** Checks the whole dump, and returns its entries with their present times. */
export function readDump<K, V>(dump: ExpiringMapDump<K, V>): ExpiringMapEntry<K, V>[] {
  check(dump);
  const elapsed = Math.max(0, Date.now() - dump.dumpedAt);
  return dump.entries.map(({ key, value, age, ttl }) => ({
    key,
    value,
    age: age + elapsed,
    ttl: (ttl ?? Infinity) - elapsed,
  }));
}

function check(dump: unknown): void {
  if (!isRecord(dump)) reject('the dump', 'an object (parse JSON text first)', dump);
  if (dump.version !== VERSION) reject('"version"', String(VERSION), dump.version);
  if (!isTime(dump.dumpedAt)) reject('"dumpedAt"', 'milliseconds since 1970', dump.dumpedAt);
  if (!Array.isArray(dump.entries)) reject('"entries"', 'an array', dump.entries);
  for (const [i, entry] of (dump.entries as unknown[]).entries()) {
    // JSON drops a value that is `undefined`, so only the key has to be there.
    if (!isRecord(entry) || !('key' in entry))
      reject(`entries[${i}]`, 'an object with a key', entry);
    if (!isTime(entry.age)) reject(`entries[${i}].age`, 'milliseconds from 0 up', entry.age);
    if (entry.ttl !== null && !isTime(entry.ttl)) {
      reject(`entries[${i}].ttl`, 'milliseconds from 0 up, or null', entry.ttl);
    }
  }
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function isTime(value: unknown): boolean {
  return typeof value === 'number' && value >= 0 && value < Infinity;
}

function reject(subject: string, expected: string, value: unknown): never {
  const got = inspect(value, { depth: 0, maxArrayLength: 3, maxStringLength: 40 });
  throw new TypeError(
    `ExpiringMap.load: ${subject} must be ${expected}. Got ${got}. ` +
      'Nothing was loaded; pass what dump() returned.',
  );
}
