import type { Policy } from '../policy.js';
import type { Slot, Slots } from '../slots.js';

export const QUEUE = 0;

/** Evicts the entry that was added first. */
export class Fifo implements Policy {
  constructor(protected readonly slots: Slots) {}

  add(slot: Slot): void {
    this.slots.append(QUEUE, slot);
  }

  touch(_slot: Slot): void {
    // Use changes nothing.
  }

  remove(slot: Slot): void {
    this.slots.unlink(slot);
  }

  victim(spared: Slot): Slot {
    return this.slots.first(QUEUE, spared);
  }

  order(): Iterable<Slot> {
    return this.slots.walk(QUEUE);
  }
}
