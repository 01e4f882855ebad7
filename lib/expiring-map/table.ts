import { now } from '../time/clock.js';
import { Deadlines } from './deadlines.js';
import type { ExpiringMapEntry } from './dump.js';
import type { MapSettings, RemovalListener, RemovalReason } from './options.js';
import { POLICIES } from './policies/index.js';
import type { Policy } from './policy.js';
import { NONE, type Slot, Slots } from './slots.js';
import { type Sweepable, watch } from './sweeper.js';

/**
 * The entries of an `ExpiringMap`, kept within its limits. None of the user's code runs during a
 * change: whoever makes one calls `report` afterwards.
 */
export class Table<K, V> implements Sweepable {
  readonly index = new Map<K, Slot>();
  slots!: Slots<K, V>;
  policy!: Policy;
  bytes = 0;
  private deadlines!: Deadlines;
  private readonly removals: Removals<K, V> | undefined;
  private reference: WeakRef<Sweepable> | undefined;

  constructor(readonly settings: MapSettings<K, V>) {
    this.removals = settings.onRemove && new Removals(settings.onRemove);
    this.reset();
  }

  get nextExpiry(): number {
    return this.deadlines.earliest;
  }

  /** The slot of the key's entry, or `NONE` if it has none or that has expired. */
  find(key: K): Slot {
    const slot = this.index.get(key);
    return slot !== undefined && this.slots.expiresAt(slot) > now() ? slot : NONE;
  }

  describe(slot: Slot, time: number): ExpiringMapEntry<K, V> {
    const { slots } = this;
    const age = time - slots.storedAt(slot);
    return {
      key: slots.key(slot),
      value: slots.value(slot),
      age,
      ttl: slots.expiresAt(slot) - time,
    };
  }

  /** Stores a value that is `age` old at `time`, and has `ttl` left. */
  put(key: K, value: V, size: number, time: number, age: number, ttl: number): void {
    const { slots, index, deadlines } = this;
    let slot = index.get(key) ?? NONE;
    const storable = ttl > 0 && size < Infinity;
    if (slot !== NONE && (!storable || slots.expiresAt(slot) <= time)) {
      this.remove(slot, 'replaced', time);
      slot = NONE;
    }
    if (!storable) return;

    if (slot === NONE) {
      this.makeRoom(1, size, NONE, time);
      slot = slots.take(key);
      index.set(key, slot);
      this.policy.add(slot);
    } else {
      this.removals?.add(slots.value(slot), key, 'replaced');
      this.bytes -= slots.size(slot);
      this.policy.touch(slot);
      this.makeRoom(0, size, slot, time);
    }

    const expiresAt = time + ttl;
    slots.write(slot, value, time - age, expiresAt, size);
    this.bytes += size;
    if (expiresAt < deadlines.earliest) watch((this.reference ??= new WeakRef(this)), expiresAt);
    deadlines.add(slot, expiresAt);
  }

  /** An entry that has expired by `time` is reported as expired, whatever the reason given. */
  remove(slot: Slot, reason: RemovalReason, time: number): void {
    const { slots } = this;
    const key = slots.key(slot);
    this.removals?.add(slots.value(slot), key, slots.expiresAt(slot) <= time ? 'expired' : reason);
    this.index.delete(key);
    this.policy.remove(slot);
    this.bytes -= slots.size(slot);
    slots.release(slot);
  }

  /** Removes an expired entry if there is one, or else the policy's victim. */
  evict(spared: Slot, time: number): boolean {
    const slot = this.deadlines.findExpired(time) || this.policy.victim(spared);
    if (slot !== NONE) this.remove(slot, 'evicted', time);
    return slot !== NONE;
  }

  clear(time: number): void {
    if (this.removals) for (const slot of this.index.values()) this.remove(slot, 'deleted', time);
    this.index.clear();
    this.reset();
  }

  /** Unlike the other changes, this one calls `report` itself. */
  sweep(limit: number): number {
    if (this.nextExpiry === Infinity) return 0;
    const time = now();
    let count = 0;
    for (; count < limit; count++) {
      const slot = this.deadlines.findExpired(time);
      if (slot === NONE) break;
      this.remove(slot, 'expired', time);
    }
    if (count > 0 && this.index.size === 0) this.reset();
    this.report();
    return count;
  }

  report(): void {
    this.removals?.report();
  }

  private makeRoom(entries: number, bytes: number, spared: Slot, time: number): void {
    const { max, maxBytes = Infinity } = this.settings;
    while (this.index.size + entries > max || this.bytes + bytes > maxBytes) {
      this.evict(spared, time);
    }
  }

  /** Gives back the memory of an empty table. The index stays, since iterators follow it. */
  private reset(): void {
    this.slots = new Slots(this.settings.max);
    this.policy = new POLICIES[this.settings.policy](this.slots);
    this.deadlines = new Deadlines(this.slots);
    this.bytes = 0;
  }
}

/** Holds back the calls to `onRemove` until a change is complete, so it may throw or re-enter. */
class Removals<K, V> {
  /** The value, the key and the reason of each removal in turn. */
  private pending: unknown[] | undefined;

  constructor(private readonly listener: RemovalListener<K, V>) {}

  add(value: V, key: K, reason: RemovalReason): void {
    if (this.pending) this.pending.push(value, key, reason);
    else this.pending = [value, key, reason];
  }

  /** Makes every call, even if some throw. The first error is thrown at the end. */
  report(): void {
    const { pending, listener } = this;
    if (!pending) return;
    this.pending = undefined;
    let failure: { error: unknown } | undefined;
    for (let i = 0; i < pending.length; i += 3) {
      try {
        listener(pending[i] as V, pending[i + 1] as K, pending[i + 2] as RemovalReason);
      } catch (error) {
        failure ??= { error };
      }
    }
    if (failure) throw failure.error;
  }
}
