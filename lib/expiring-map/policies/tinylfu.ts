import type { Policy } from '../policy.js';
import { NONE, type Slot, type Slots } from '../slots.js';
import { hashKey } from './hash.js';
import { Sketch } from './sketch.js';
import { WindowTuner } from './window-tuner.js';

const WINDOW = 0;
const PROTECTED = 1;
const PROBATION = 2;
const TAIL = 3;
/** An entry's mark is its key's hash, with its segment in these bits. */
const SEGMENT = 3;

/** The most of the main area that is protected. */
const PROTECTED_SHARE = 0.7;
const FIRST_CAPACITY = 16;

/**
 * W-TinyLFU (Einziger, Friedman and Manes, 2017). A new entry waits in a window, which is an LRU.
 * It then enters the main area only if its key was used more often than the one it would displace,
 * so scans and loops cannot flush the cache.
 *
 *     window -> probation -> tail -> evicted        a hit in probation or tail -> protected
 *               protected -> probation
 *
 * The tail is the end of probation, kept apart because its hits help to size the window. The
 * segments' limits are parts of the current count, so they also work under a limit in bytes.
 */
export class TinyLfu implements Policy {
  private readonly sizes = [0, 0, 0, 0];
  private count = 0;
  private sketch = new Sketch(FIRST_CAPACITY);
  private readonly tuner = new WindowTuner(FIRST_CAPACITY / 16);
  /** Before the first eviction, a hit in the tail says nothing about the window. */
  private full = false;

  constructor(private readonly slots: Slots) {}

  add(slot: Slot): void {
    if (this.count === this.sketch.capacity) this.grow();
    const hash = hashKey(this.slots.key(slot)) & ~SEGMENT;
    this.sketch.increment(hash);
    this.tuner.missed(hash);
    this.slots.setMark(slot, hash | WINDOW);
    this.slots.append(WINDOW, slot);
    this.sizes[WINDOW]++;
    this.count++;
    // Twice: once for the new entry, and once more in case the window's size has been changed.
    this.balance();
    this.balance();
  }

  touch(slot: Slot): void {
    const segment = this.slots.mark(slot) & SEGMENT;
    this.sketch.increment(this.hash(slot));
    if (segment === WINDOW || segment === PROTECTED) this.slots.moveToEnd(segment, slot);
    else this.promote(slot, segment);
  }

  remove(slot: Slot): void {
    this.slots.unlink(slot);
    this.sizes[this.slots.mark(slot) & SEGMENT]--;
    this.count--;
  }

  victim(spared: Slot): Slot {
    const { slots, sketch } = this;
    this.full = true;
    const candidate = slots.first(WINDOW, spared);
    const resident =
      slots.first(TAIL, spared) || slots.first(PROBATION, spared) || slots.first(PROTECTED, spared);
    if (candidate === NONE) return resident;
    if (resident !== NONE) {
      if (this.sizes[WINDOW] < this.windowLimit()) return resident;
      if (sketch.frequency(this.hash(candidate)) > sketch.frequency(this.hash(resident))) {
        return resident;
      }
      // The resident goes to the back of the queue. Otherwise one popular entry would beat every
      // candidate.
      this.move(resident, PROBATION);
    }
    this.tuner.rejected(this.hash(candidate));
    return candidate;
  }

  *order(): Generator<Slot> {
    for (const segment of [TAIL, PROBATION, WINDOW, PROTECTED]) yield* this.slots.walk(segment);
  }

  private promote(slot: Slot, segment: number): void {
    if (segment === TAIL && this.full) this.tuner.hitTail(this.sizes[TAIL]);
    this.move(slot, PROTECTED);
    this.balance();
  }

  /** Moves each segment by at most one entry towards its limit. */
  private balance(): void {
    const { slots, sizes } = this;
    if (sizes[WINDOW] > this.windowLimit()) this.move(slots.first(WINDOW), PROBATION);
    if (sizes[PROTECTED] > (this.count - sizes[WINDOW]) * PROTECTED_SHARE) {
      this.move(slots.first(PROTECTED), PROBATION);
    }
    if (sizes[TAIL] < this.tuner.margin && sizes[PROBATION] > 0) {
      this.move(slots.first(PROBATION), TAIL);
    }
  }

  private windowLimit(): number {
    return Math.max(1, Math.floor(this.count * this.tuner.share));
  }

  private hash(slot: Slot): number {
    return this.slots.mark(slot) & ~SEGMENT;
  }

  private move(slot: Slot, segment: number): void {
    const { slots, sizes } = this;
    sizes[slots.mark(slot) & SEGMENT]--;
    sizes[segment]++;
    slots.setMark(slot, this.hash(slot) | segment);
    slots.moveToEnd(segment, slot);
  }

  /** The sketch grows with the entries rather than with `max`, and keeps their counts. */
  private grow(): void {
    const old = this.sketch;
    this.sketch = new Sketch(old.capacity * 2);
    this.tuner.doubleMargin();
    for (const slot of this.order()) {
      const hash = this.hash(slot);
      for (let uses = old.frequency(hash); uses > 0; uses--) this.sketch.increment(hash);
    }
  }
}
