import { messageOf } from '../../../core/errors.js';
import type {
  CacheSpec,
  Claim,
  ClaimRequest,
  Entry,
  EntryInfo,
  Instant,
  Lease,
  Page,
  Position,
  StoreCache,
  Write,
} from '../../../core/store.js';
import { ExpiringMap } from '../../../expiring-map/expiring-map.js';
import type { Key } from '../../../keys/key.js';
import { now } from '../../../time/clock.js';
import { handOut, hold, type Isolation } from '../../../values/isolation.js';
import { sharingOf, sharingWarning } from '../../../values/sharing.js';
import { estimateSize } from '../../../values/size.js';
import { cacheMark, EVERYTHING, tagMark } from '../names.js';
import type { RedisCache } from '../redis-cache.js';
import type { DropTable } from './drop-table.js';
import type { LocalCopy } from './local-copy.js';
import type { Membership } from './membership.js';

const DEFAULT_MAX = 10_000;
/** About what the copy itself takes for an entry. */
const ENTRY_BYTES = 300;

interface Copy extends Instant {
  readonly storedAt: number;
  readonly freshUntil: number;
  readonly tags: readonly string[];
  readonly membership: Membership;
  /** The places of its name and its marks in the drop table. */
  readonly slots: readonly number[];
  /** The drop table's clock when none of them was last seen to be dropped. */
  checked: number;
}

/** The moment before a call to Redis, on both clocks. A copy is as old as that. */
interface Start {
  readonly time: number;
  readonly clock: number;
}

/** A cache in Redis, with copies of its fresh entries in process memory. */
export class LocalCache implements StoreCache {
  /** It has no TTL of its own, so that a hit reads the clock once. */
  private readonly copies: ExpiringMap<Key, Copy>;
  private readonly drops: DropTable;
  private hasWarnedOfSharing = false;

  constructor(
    private readonly remote: RedisCache,
    private readonly spec: CacheSpec,
    private readonly local: LocalCopy,
  ) {
    const { max = DEFAULT_MAX, maxBytes: defaultBytes = Infinity } = local.options;
    const maxBytes = Math.min(spec.maxBytes ?? defaultBytes, spec.budget?.bytes ?? Infinity);
    const sizeOf = ({ held }: Copy): number =>
      spec.sizeOf?.(handOut(held)) ?? ENTRY_BYTES + estimateSize(held);
    this.drops = local.drops;
    this.copies = new ExpiringMap({
      max: Math.min(max, spec.max ?? Infinity),
      policy: spec.policy,
      ...(maxBytes < Infinity && { maxBytes, sizeOf }),
    });
  }

  instant(key: Key): Copy | undefined {
    const copy = this.copies.get(key);
    if (copy === undefined) return undefined;
    const time = now();
    if (time < copy.freshUntil && (copy.checked === this.drops.clock || this.recheck(copy))) {
      return time < copy.membership.trustedUntil ? copy : undefined;
    }
    this.copies.delete(key);
    return undefined;
  }

  async read(key: Key): Promise<Entry | undefined> {
    const start = this.start();
    return this.entryAtHand(key) ?? this.keep(key, await this.remote.read(key), start);
  }

  async claim(key: Key, request: ClaimRequest): Promise<Claim> {
    const atHand = request.refresh ? undefined : this.entryAtHand(key);
    if (atHand) return { entry: atHand };
    const start = this.start();
    const { entry, lease } = await this.remote.claim(key, request);
    return { entry: this.keep(key, entry, start), lease };
  }

  async commit(key: Key, write: Write, lease: Lease): Promise<boolean> {
    const start = this.start();
    const committed = this.remote.commit(key, write, lease);
    const isolation = write.isolation ?? this.spec.isolation;
    let isIncomplete = false as boolean;
    const held = hold(write.value, isolation, () => (isIncomplete = true));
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

  private entryAtHand(key: Key): Entry | undefined {
    const time = now();
    const copy = this.instant(key);
    if (copy === undefined) return undefined;
    const { held, storedAt, freshUntil, tags } = copy;
    return { value: handOut(held), age: time - storedAt, ttl: freshUntil - time, tags };
  }

  /** Copies an entry that came from Redis, and passes it on. */
  private keep(key: Key, entry: Entry | undefined, start: Start): Entry | undefined {
    if (entry && entry.ttl > 0) {
      const { isolation } = this.spec;
      const held = hold(entry.value, isolation, () => this.warnOfSharing(entry.value, isolation));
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
    this.local.warn(sharingWarning(this.spec.name, sharedType));
  }

  private admit(key: Key, held: unknown, { age, ttl, tags }: EntryInfo, start: Start): void {
    const { bucket, name } = this.remote.locate(key);
    const membership = this.local.membershipIn(bucket);
    const subjects = [name, cacheMark(this.spec.name), EVERYTHING, membership.subject];
    const copy: Copy = {
      held,
      promise: undefined,
      storedAt: start.time - age,
      freshUntil: start.time + ttl,
      tags,
      membership,
      slots: [...subjects, ...tags.map(tagMark)].map((subject) => this.drops.slotOf(subject)),
      checked: start.clock,
    };
    try {
      if (this.recheck(copy)) this.copies.set(key, copy);
    } catch (error) {
      this.copies.delete(key);
      this.local.warn(
        `${this.spec.name} keeps no local copy: "sizeOf" failed: ${messageOf(error)}`,
      );
    }
  }
}
