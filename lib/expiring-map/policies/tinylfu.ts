import type { Policy } from '../policy.js';
import { NONE, type Slot, type Slots } from '../slots.js';
import { hashKey } from './hash.js';
import { Sketch } from './sketch.js';

const WINDOW = 0;
const PROBATION = 1;
const PROTECTED = 2;
/** An entry's mark is its key's hash, with its segment in these bits. */
const SEGMENT = 3;

const PROTECTED_SHARE = 0.8;

export class TinyLfu implements Policy {
  private readonly sizes = [0, 0, 0];
  private count = 0;
  private sketch = new Sketch(16);
  private share = 0.2;

  constructor(private readonly slots: Slots) {}

  add(slot: Slot): void {
    const { slots, sizes } = this;
    if (this.count === this.sketch.capacity) this.grow();
    const hash = hashKey(slots.key(slot)) & ~SEGMENT;
    this.sketch.increment(hash);
    slots.setMark(slot, hash | WINDOW);
    slots.append(WINDOW, slot);
    sizes[WINDOW]++;
    this.count++;
    if (sizes[WINDOW] > this.windowLimit()) this.move(slots.first(WINDOW), PROBATION);
  }

  touch(slot: Slot): void {
    const { slots, sizes } = this;
    const segment = slots.mark(slot) & SEGMENT;
    this.sketch.increment(this.hash(slot));
    if (segment !== PROBATION) return slots.moveToEnd(segment, slot);
    this.move(slot, PROTECTED);
    if (sizes[PROTECTED] > (this.count - sizes[WINDOW]) * PROTECTED_SHARE) {
      this.move(slots.first(PROTECTED), PROBATION);
    }
  }

  remove(slot: Slot): void {
    this.slots.unlink(slot);
    this.sizes[this.slots.mark(slot) & SEGMENT]--;
    this.count--;
  }

  victim(spared: Slot): Slot {
    const { slots, sketch } = this;
    const candidate = slots.first(WINDOW, spared);
    const resident = slots.first(PROBATION, spared) || slots.first(PROTECTED, spared);
    if (candidate === NONE || resident === NONE) return candidate || resident;
    if (this.sizes[WINDOW] < this.windowLimit()) return resident;
    const admitted = sketch.frequency(this.hash(candidate)) > sketch.frequency(this.hash(resident));
    return admitted ? resident : candidate;
  }

  *order(): Generator<Slot> {
    for (const segment of [PROBATION, PROTECTED, WINDOW]) yield* this.slots.walk(segment);
  }

  private windowLimit(): number {
    return Math.ceil(this.count * this.share);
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

  private grow(): void {
    const old = this.sketch;
    this.sketch = new Sketch(old.capacity * 2);
    for (const slot of this.order()) {
      const hash = this.hash(slot);
      for (let uses = old.frequency(hash); uses > 0; uses--) this.sketch.increment(hash);
    }
  }
}
