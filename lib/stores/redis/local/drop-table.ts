import { hashOf } from '../names.js';

const SHARED_SLOTS = 65_536;

/**
 * When each entry name and mark was last dropped, on a clock that ticks with each drop. A copy
 * holds the time at which its read began, and counts while none of its subjects was dropped later.
 * That also keeps out a read that was in flight when an invalidation arrived.
 *
 * Names and tags share a fixed number of slots, so the table is bounded, and a collision costs one
 * read from Redis. Caches and buckets are few, and dropping one costs much, so each has its own.
 */
export class DropTable {
  clock = 0;
  private readonly droppedAt = new Array<number>(SHARED_SLOTS).fill(0);
  private readonly ownSlots = new Map<string, number>();

  slotOf(subject: string): number {
    if (subject[0] === ':' || subject[0] === '#') return hashOf(subject) % SHARED_SLOTS;
    let slot = this.ownSlots.get(subject);
    if (slot === undefined) this.ownSlots.set(subject, (slot = this.droppedAt.push(0) - 1));
    return slot;
  }

  drop(subjects: readonly string[]): void {
    for (const subject of subjects) this.droppedAt[this.slotOf(subject)] = ++this.clock;
  }

  droppedAfter(time: number, slots: readonly number[]): boolean {
    for (const slot of slots) if (this.droppedAt[slot] > time) return true;
    return false;
  }
}
