import type { Slot } from '../slots.js';
import { Fifo, QUEUE } from './fifo.js';

/** Evicts the entry that was used longest ago: a queue in which each use starts the wait anew. */
export class Lru extends Fifo {
  override touch(slot: Slot): void {
    this.slots.moveToEnd(QUEUE, slot);
  }
}
