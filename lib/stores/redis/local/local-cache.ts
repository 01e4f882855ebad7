import { messageOf } from '../../../core/errors.js';
import type {
  CacheSpec,
  Claim,
  ClaimRequest,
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
import { fromStored, type Isolation, toStored } from '../../../values/isolation.js';
import { sharingOf, sharingWarning } from '../../../values/sharing.js';
import {
  ByteBudgets,
  DEFAULT_MAX_ENTRIES,
  HeapEntries,
  type HeapEntry,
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
    this.heap = new HeapEntries(
      spec,
      { max, maxBytes, overhead: ENTRY_BYTES },
      ByteBudgets.of(local.context),
    );
    this.copies = this.heap.map;
    this.drops = local.drops;
  }

  instant(key: Key): Copy | undefined {
    const copy = this.copies.get(key);
    if (copy === undefined) return undefined;
    const time = now();
    if (time < copy.freshUntil && (copy.checked === this.drops.clock || this.recheck(copy))) {
      return time < copy.heartbeat.trustedUntil ? copy : undefined;
    }
    this.copies.delete(key);
    return undefined;
  }

  async read(key: Key): Promise<Entry | undefined> {
    const start = this.start();
    return this.localEntry(key) ?? this.keepCopy(key, await this.remote.read(key), start);
  }

  async claim(key: Key, request: ClaimRequest): Promise<Claim> {
    const local = request.refresh ? undefined : this.localEntry(key);
    if (local) return { entry: local };
    const start = this.start();
    const { entry, lease } = await this.remote.claim(key, request);
    return { entry: this.keepCopy(key, entry, start), lease };
  }

  async commit(key: Key, write: Write, lease: Lease): Promise<boolean> {
    const start = this.start();
    const committed = this.remote.commit(key, write, lease);
    const isolation = write.isolation ?? this.spec.isolation;
    let isIncomplete = false as boolean;
    const held = toStored(write.value, isolation, () => (isIncomplete = true));
    if (!(await committed)) return false;
    if (isIncomplete) this.warnOfSharing(write.value, isolation);
    this.admit(key, held, { age: 0, ttl: write.ttl, tags: write.tags }, start);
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

  delete(key: Key): Promise<void> {
    return this.remote.delete(key);
  }

  clear(): Promise<void> {
    return this.remote.clear();
  }

  list(cursor: string | undefined, limit: number): Promise<Page> {
    return this.remote.list(cursor, limit);
  }

  private start(): Start {
    return { time: now(), clock: this.drops.clock };
  }

  private recheck(copy: Copy): boolean {
    if (this.drops.droppedAfter(copy.checked, copy.slots)) return false;
    copy.checked = this.drops.clock;
    return true;
  }

  private localEntry(key: Key): Entry | undefined {
    const time = now();
    const copy = this.instant(key);
    if (copy === undefined) return undefined;
    const { held, storedAt, freshUntil, tags } = copy;
    return { value: fromStored(held), age: time - storedAt, ttl: freshUntil - time, tags };
  }

  /** Copies an entry that came from Redis, and passes it on. */
  private keepCopy(key: Key, entry: Entry | undefined, start: Start): Entry | undefined {
    if (entry && entry.ttl > 0) {
      const { isolation } = this.spec;
      const held = toStored(entry.value, isolation, () =>
        this.warnOfSharing(entry.value, isolation),
      );
      this.admit(key, held, entry, start);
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

  private admit(key: Key, held: unknown, { age, ttl, tags }: EntryInfo, start: Start): void {
    const { shard, name } = this.remote.locate(key);
    const heartbeat = this.local.heartbeatIn(shard);
    const names = [name, cacheGroup(this.spec.name), EVERYTHING, heartbeat.name];
    const copy: Copy = {
      held,
      promise: undefined,
      storedAt: start.time - age,
      freshUntil: start.time + ttl,
      tags,
      heartbeat,
      slots: [...names, ...tags.map(tagGroup)].map((name) => this.drops.slotOf(name)),
      checked: start.clock,
    };
    try {
      if (this.recheck(copy)) this.heap.put(key, copy);
    } catch (error) {
      this.copies.delete(key);
      this.local.context.warn(
        `${this.spec.name} keeps no local copy: "sizeOf" failed: ${messageOf(error)}`,
      );
    }
  }
}
