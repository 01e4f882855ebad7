import type { Slot } from '../slots.js';
import { Fifo, QUEUE } from './fifo.js';

/**
 * Evicts the entry that was used least often, and among equals the one used longest ago.
 *
 * The queue is sorted by use count. Entries with one count form a run, and an entry's mark is the
 * number of its run. A run knows its last entry, so a use finds the entry's new place in constant
 * time. The queue's head is run 0, with a count of 0.
 */
export class Lfu extends Fifo {
  private readonly counts = [0];
  private readonly lasts: Slot[] = [QUEUE];
  /** The first of the unused runs, which are chained by `lasts`; 0 if there is none. */
  private unused = 0;

  override add(slot: Slot): void {
    this.place(slot, 1, QUEUE);
  }

  override touch(slot: Slot): void {
    const run = this.slots.mark(slot);
    const count = this.counts[run] + 1;
    const last = this.lasts[run];
    const boundary = last === slot ? this.slots.previous(slot) : last;
    this.remove(slot);
    this.place(slot, count, boundary);
  }

  override remove(slot: Slot): void {
    const { slots, lasts } = this;
    const run = slots.mark(slot);
    if (lasts[run] === slot) {
      const previous = slots.previous(slot);
      if (slots.mark(previous) === run) {
        lasts[run] = previous;
      } else {
        lasts[run] = this.unused;
        this.unused = run;
      }
    }
    slots.unlink(slot);
  }

  /** Puts an entry at the end of its count's run. `boundary` is the last with a lower count. */
  private place(slot: Slot, count: number, boundary: Slot): void {
    const { slots, counts, lasts } = this;
    let run = slots.mark(slots.next(boundary));
    if (counts[run] !== count) {
      run = this.unused || counts.length;
      if (this.unused) this.unused = lasts[run];
      counts[run] = count;
      lasts[run] = boundary;
    }
    slots.insertAfter(lasts[run], slot);
    slots.setMark(slot, run);
    lasts[run] = slot;
  }
}
