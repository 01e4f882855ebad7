import { missingPartitionTag } from '../../../core/deploys/cleared-partitions.js';
import { lacksTags } from '../../../core/deploys/missing-tags.js';
import { messageOf } from '../../../core/errors.js';
import type {
  CacheSpec,
  Claim,
  ClaimRequest,
  Decide,
  Entry,
  EntryInfo,
  Lease,
  Page,
  Position,
  StoreCache,
  Write,
} from '../../../core/store.js';
import type { ExpiringMap } from '../../../expiring-map/expiring-map.js';
import type { Key } from '../../../keys/key.js';
import { now } from '../../../time/clock.js';
import { fromStored, type Isolation, type Measured } from '../../../values/isolation.js';
import { sharingOf, sharingWarning } from '../../../values/sharing.js';
import {
  DEFAULT_MAX_ENTRIES,
  HeapEntries,
  type HeapEntry,
  type Measurable,
} from '../../memory/heap-entries.js';
import { cacheGroup, EVERYTHING, tagGroup } from '../names.js';
import type { RedisCache } from '../redis-cache.js';
import type { DropTable } from './drop-table.js';
import type { Heartbeat, LocalCopies } from './heartbeats.js';

/** About what the copy itself takes for an entry. */
const ENTRY_BYTES = 300;

interface Copy extends HeapEntry {
  readonly storedAt: number;
  readonly freshUntil: number;
  readonly heartbeat: Heartbeat;
  /** The slots of its name and of its groups in the drop table. */
  readonly slots: readonly number[];
  /** The drop table's clock when the copy was last found to be valid. */
  checked: number;
  /**
   * Whether a call has found its own tags on the entry, which an older deploy may have stored without
   * them. `instant` is not given the tags, so it answers only from such a copy.
   */
  hasCallTags: boolean;
  /** An older release stored it, so the read path has to ask whether its partition was cleared. */
  readonly lacksPartitionTag: boolean;
}

/** The moment before a call to Redis, in time and on the drop table's clock. */
interface Start {
  readonly time: number;
  readonly clock: number;
}

/** A cache in Redis, with copies of its fresh entries in process memory. */
export class LocalCache implements StoreCache {
  /**
   * The map gets no TTL: a hit checks `freshUntil` and the heartbeat with one reading of the clock.
   * The store's sweep frees the copies that have expired.
   */
  private readonly copies: ExpiringMap<Key, Copy>;
  private readonly heap: HeapEntries<Copy>;
  private readonly drops: DropTable;
  private hasWarnedOfSharing = false;

  constructor(
    private readonly remote: RedisCache,
    private readonly spec: CacheSpec,
    private readonly local: LocalCopies,
  ) {
    const max = Math.min(local.options.max ?? DEFAULT_MAX_ENTRIES, spec.max ?? Infinity);
    const maxBytes = spec.maxBytes ?? local.options.maxBytes;
    this.heap = new HeapEntries<Copy>(spec, local.heap, {
      max,
      maxBytes,
      overhead: ENTRY_BYTES,
      usableUntil: (copy) => (this.isValid(copy) ? copy.freshUntil : -Infinity),
    });
    this.copies = this.heap.map;
    this.drops = local.drops;
  }

  instant(key: Key): Copy | undefined {
    const copy = this.find(key);
    return copy?.hasCallTags && !copy.lacksPartitionTag ? copy : undefined;
  }

  async read(key: Key): Promise<Entry | undefined> {
    const start = this.start();
    return this.localEntry(key) ?? this.keepCopy(key, await this.remote.read(key), start);
  }

  async claim(key: Key, request: ClaimRequest): Promise<Claim> {
    const local = request.refresh ? undefined : this.localEntry(key, request.tags);
    if (local) return { entry: local };
    const start = this.start();
    const { entry, lease } = await this.remote.claim(key, request);
    return { entry: this.keepCopy(key, entry, start, request.tags), lease };
  }

  async commit(key: Key, write: Write, lease: Lease): Promise<boolean> {
    const start = this.start();
    const committed = this.remote.commit(key, write, lease);
    const isolation = write.isolation ?? this.spec.isolation;
    let isIncomplete = false as boolean;
    const measured = this.measure(key, write, () => (isIncomplete = true));
    if (!(await committed)) return false;
    if (isIncomplete) this.warnOfSharing(write.value, isolation);
    this.admit(key, measured, { age: 0, ttl: write.ttl, tags: write.tags }, start, write.tags);
    return true;
  }

  renew(key: Key, lease: Lease): Promise<void> {
    return this.remote.renew(key, lease);
  }

  release(key: Key, lease: Lease): Promise<void> {
    return this.remote.release(key, lease);
  }

  position(key: Key): Position | undefined {
    return this.remote.position(key);
  }

  set(key: Key, write: Write, since?: Position): Promise<void> {
    return this.remote.set(key, write, since);
  }

  add(key: Key, write: Write): Promise<boolean> {
    return this.remote.add(key, write);
  }

  update(key: Key, decide: Decide): Promise<void> {
    return this.remote.update(key, decide);
  }

  delete(key: Key): Promise<void> {
    return this.remote.delete(key);
  }

  clear(): Promise<void> {
    this.copies.clear();
    return this.remote.clear();
  }

  list(cursor: string | undefined, limit: number): Promise<Page> {
    return this.remote.list(cursor, limit);
  }

  private start(): Start {
    return { time: now(), clock: this.drops.clock };
  }

  private find(key: Key): Copy | undefined {
    const copy = this.copies.get(key);
    if (copy === undefined) return undefined;
    const time = now();
    if (time < copy.freshUntil && this.isValid(copy)) {
      return time < copy.heartbeat.trustedUntil ? copy : undefined;
    }
    this.copies.delete(key);
    return undefined;
  }

  private isValid(copy: Copy): boolean {
    if (copy.checked === this.drops.clock) return true;
    if (this.drops.droppedAfter(copy.checked, copy.slots)) return false;
    copy.checked = this.drops.clock;
    return true;
  }

  private localEntry(key: Key, callTags?: readonly string[]): Entry | undefined {
    const time = now();
    const copy = this.find(key);
    if (copy === undefined) return undefined;
    if (callTags) copy.hasCallTags = !lacksTags(copy, callTags);
    const { held, storedAt, freshUntil, tags } = copy;
    return { value: fromStored(held), age: time - storedAt, ttl: freshUntil - time, tags };
  }

  /** Copies an entry that came from Redis, and passes it on. */
  private keepCopy(
    key: Key,
    entry: Entry | undefined,
    start: Start,
    callTags?: readonly string[],
  ): Entry | undefined {
    if (entry && entry.ttl > 0) {
      const { isolation } = this.spec;
      const measured = this.measure(key, entry, () => this.warnOfSharing(entry.value, isolation));
      this.admit(key, measured, entry, start, callTags);
    } else {
      this.copies.delete(key);
    }
    return entry;
  }

  /** Redis can rebuild an object through its codec, but all hits on a local copy get the same one. */
  private warnOfSharing(value: unknown, isolation: Isolation): void {
    if (this.hasWarnedOfSharing) return;
    const { sharedType } = sharingOf(value, isolation);
    if (sharedType === undefined) return;
    this.hasWarnedOfSharing = true;
    this.local.context.warn(sharingWarning(this.spec.name, sharedType));
  }

  /** Returns nothing for a value of which no copy is kept. */
  private measure(key: Key, write: Measurable, onIncomplete: () => void): Measured | undefined {
    try {
      return this.heap.measure(key, write, onIncomplete);
    } catch (error) {
      this.local.context.warn(
        `${this.spec.name} keeps no local copy: "sizeOf" failed: ${messageOf(error)}`,
      );
      return undefined;
    }
  }

  private admit(
    key: Key,
    measured: Measured | undefined,
    info: EntryInfo,
    start: Start,
    callTags: readonly string[] | undefined,
  ): void {
    if (measured === undefined) {
      this.copies.delete(key);
      return;
    }
    const { age, ttl, tags } = info;
    const { shard, name } = this.remote.locate(key);
    const heartbeat = this.local.heartbeatIn(shard);
    const names = [name, cacheGroup(this.spec.name), EVERYTHING, heartbeat.name];
    const copy: Copy = {
      held: measured.held,
      promise: undefined,
      bytes: measured.bytes,
      storedAt: start.time - age,
      freshUntil: start.time + ttl,
      tags,
      heartbeat,
      slots: [...names, ...tags.map(tagGroup)].map((name) => this.drops.slotOf(name)),
      checked: start.clock,
      hasCallTags: callTags ? !lacksTags(info, callTags) : this.spec.hasTags !== true,
      lacksPartitionTag: missingPartitionTag(key, tags) !== undefined,
    };
    if (this.isValid(copy)) this.heap.put(key, copy);
  }
}
