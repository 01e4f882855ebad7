import type {
  CacheSpec,
  Claim,
  ClaimRequest,
  Decide,
  Entry,
  EntryInfo,
  Instant,
  Lease,
  Page,
  Patch,
  Position,
  StoreCache,
  Write,
} from '../../core/store.js';
import type { ExpiringMap } from '../../expiring-map/expiring-map.js';
import type { Key } from '../../keys/key.js';
import { now } from '../../time/clock.js';
import { MostlyEmptyMap } from '../../util/mostly-empty-map.js';
import { fromStored, type Measured, Snapshot } from '../../values/isolation.js';
import { UnstorableValueError } from '../../values/unstorable.js';
import type { HeapCaches } from './heap-caches.js';
import { HeapEntries, type HeapEntry, type Measurable } from './heap-entries.js';
import { type InvalidationHistory, InvalidationLog } from './invalidation-history.js';

/** Only `@CachePut` and first calls look at the log of invalidated keys, so it can be short. */
const MAX_LOGGED_KEYS = 1000;
/** About what the cache itself takes for an entry. */
const ENTRY_BYTES = 200;
/** Ten years. */
const MAX_GRACE_MS = 315_576_000_000;
/** A copy of this many values takes about a millisecond. */
const COSTLY_COPY = 100_000;

/** The map keeps an entry for its TTL plus its grace period, and knows its age. */
interface MemoryEntry extends HeapEntry {
  held: unknown;
  readonly grace: number;
  /** The position at which it was last known to be valid. */
  checked: number;
}

interface HeldLease {
  readonly token: number;
  readonly position: number;
  /** When `maxWait` ends. From then on, the next claim is granted although the lease stands. */
  takeoverAt: number;
}

export class MemoryCache implements StoreCache {
  private readonly heap: HeapEntries<MemoryEntry>;
  private readonly map: ExpiringMap<Key, MemoryEntry>;
  /** Apart from the entries, so that `max` never disturbs a running load. */
  private readonly leases = new MostlyEmptyMap<Key, HeldLease>();
  private lastToken = 0;
  private keyLog: InvalidationLog<Key> | undefined;
  private clearedAt = 0;

  constructor(
    private readonly spec: CacheSpec,
    private readonly history: InvalidationHistory,
    private readonly caches: HeapCaches,
  ) {
    this.heap = new HeapEntries<MemoryEntry>(spec, caches, {
      max: spec.max,
      maxBytes: spec.maxBytes,
      overhead: ENTRY_BYTES,
      onEvict: spec.onEvict,
      // The map itself frees what has expired.
      usableUntil: (stored) => (this.isValid(stored) ? Infinity : -Infinity),
    });
    this.map = this.heap.map;
  }

  instant(key: Key): Instant | undefined {
    const stored = this.map.get(key);
    if (stored === undefined) return undefined;
    if (stored.grace === 0 && (stored.checked === this.history.position || this.isValid(stored)))
      return stored;
    const info = this.find(key);
    return info !== undefined && info.ttl > 0 ? stored : undefined;
  }

  read(key: Key): Entry | undefined {
    const info = this.find(key);
    const stored = info && this.map.get(key);
    return (
      stored && { age: info.age, ttl: info.ttl, tags: info.tags, value: fromStored(stored.held) }
    );
  }

  claim(key: Key, { tags, maxWait, refresh, since }: ClaimRequest): Claim {
    const entry = this.read(key);
    if (entry !== undefined && entry.ttl > 0 && !refresh) return { entry };
    if (since !== undefined && this.changedSince(key, tags, since)) return { entry };

    const position = (since as number | undefined) ?? this.history.position;
    const time = now();
    let lease = this.leases.get(key);
    if (lease === undefined || this.history.changedSince(tags, lease.position)) {
      lease = { token: ++this.lastToken, position, takeoverAt: time };
      this.leases.set(key, lease);
    }
    const granted = lease.takeoverAt <= time;
    if (granted) lease.takeoverAt = time + maxWait;
    return { entry, lease: { token: lease.token, position, granted } };
  }

  commit(key: Key, write: Write, lease: Lease): boolean {
    if (this.leases.get(key)?.token !== lease.token) return false;
    if (this.history.changedSince(write.tags, lease.position as number)) return false;
    this.leases.delete(key);
    return this.store(key, write);
  }

  release(key: Key, lease: Lease): void {
    if (this.leases.get(key)?.token === lease.token) this.leases.delete(key);
  }

  position(): Position {
    return this.history.latest();
  }

  set(key: Key, write: Write, since?: Position): void {
    const overtaken = since !== undefined && this.changedSince(key, write.tags, since);
    this.delete(key);
    if (!overtaken) this.store(key, write);
  }

  add(key: Key, write: Write): boolean {
    if ((this.find(key)?.ttl ?? 0) > 0) return false;
    this.delete(key);
    return this.store(key, write);
  }

  update(key: Key, decide: Decide): void {
    const stored = this.map.peek(key);
    const entry = this.read(key);
    const fresh = stored && entry && entry.ttl > 0 ? entry : undefined;
    const change = decide(fresh);
    if (change === undefined) return;
    if (change.type === 'delete') this.map.delete(key);
    else if (change.type === 'set') this.put(key, this.measured(key, change.write), change.write);
    else if (stored && fresh) this.patch(key, stored, fresh, change);
    this.voidLoads(key);
  }

  delete(key: Key): void {
    this.map.delete(key);
    this.voidLoads(key);
  }

  clear(): void {
    this.map.clear();
    this.leases.clear();
    this.keyLog = undefined;
    this.clearedAt = this.history.keyChanged();
  }

  list(cursor: string | undefined, limit: number): Page {
    const start = Number(cursor ?? 0);
    const entries: (EntryInfo & { key: Key })[] = [];
    let index = 0;
    for (const { key, value: stored, age, ttl } of this.map.inspectAll()) {
      if (index++ < start) continue;
      if (entries.length >= limit) return { entries, cursor: String(index - 1) };
      if (this.isValid(stored)) entries.push({ key, ...infoOf(stored, age, ttl) });
    }
    return { entries };
  }

  size(): number {
    return this.map.size;
  }

  private voidLoads(key: Key): void {
    this.leases.delete(key);
    this.keyLog ??= new InvalidationLog(MAX_LOGGED_KEYS);
    this.keyLog.record(key, this.history.keyChanged());
  }

  private patch(key: Key, stored: MemoryEntry, entry: Entry, patch: Patch): void {
    const { value, ttl, addTags = [] } = patch;
    if (ttl === undefined && addTags.length === 0) {
      // In place, since each `put` would move the expiry by the time that it takes.
      stored.held = value ?? stored.held;
      stored.promise = undefined;
      return;
    }
    const tags = [...stored.tags, ...addTags];
    const measured = value === undefined ? stored : this.measured(key, { value, tags });
    this.put(key, measured, { ttl: ttl ?? entry.ttl, grace: stored.grace, tags });
  }

  /** An update must not pass for stored when it is not. */
  private measured(key: Key, write: Measurable): Measured {
    const measured = this.heap.measure(key, write);
    if (measured) return measured;
    throw new UnstorableValueError(`${this.spec.name} has no room for it. Raise its "maxBytes".`);
  }

  private find(key: Key): EntryInfo | undefined {
    const found = this.map.inspect(key);
    if (found === undefined) return undefined;
    if (this.isValid(found.value)) return infoOf(found.value, found.age, found.ttl);
    this.map.delete(key);
    return undefined;
  }

  private isValid(stored: MemoryEntry): boolean {
    if (this.history.changedSince(stored.tags, stored.checked)) return false;
    stored.checked = this.history.position;
    return true;
  }

  private changedSince(key: Key, tags: readonly string[], since: Position): boolean {
    const position = since as number;
    return (
      this.clearedAt > position ||
      this.keyLog?.changedSince(key, position) === true ||
      this.history.changedSince(tags, position)
    );
  }

  private store(key: Key, write: Write): boolean {
    const measured = this.heap.measure(key, write);
    if (measured === undefined) {
      this.map.delete(key);
      return false;
    }
    this.put(key, measured, write);
    return true;
  }

  private put(key: Key, { held, bytes }: Measured, write: Omit<Write, 'value'>): void {
    const { ttl, grace: asked, tags } = write;
    if (held instanceof Snapshot && held.weight > COSTLY_COPY) {
      this.caches.warn(
        `${this.spec.name} copies a large value on every hit. If no caller changes it, ` +
          `say "isolation: 'reference'" or "isolation: 'freeze'".`,
      );
    }
    // An endless grace would leave no way to tell how much of the TTL remains.
    const grace = ttl === Infinity ? 0 : Math.min(asked, MAX_GRACE_MS);
    const checked = this.history.position;
    this.heap.put(key, { held, promise: undefined, bytes, tags, grace, checked }, ttl + grace);
  }
}

function infoOf({ tags, grace }: MemoryEntry, age: number, remaining: number): EntryInfo {
  return { age, ttl: remaining - grace, tags };
}
