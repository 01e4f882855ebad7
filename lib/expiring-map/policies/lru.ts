import type { Slot } from '../slots.js';
import { Fifo, QUEUE } from './fifo.js';

/** Evicts the entry that was used longest ago. Each use moves an entry to the end of the queue. */
export class Lru extends Fifo {
  override touch(slot: Slot): void {
    this.slots.moveToEnd(QUEUE, slot);
  }
}
