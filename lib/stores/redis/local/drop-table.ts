import { hashOf } from '../names.js';

const SHARED_SLOTS = 65_536;

/**
 * When each entry name and each group was last invalidated, on a clock that ticks with each
 * invalidation. A copy remembers the clock from before its read began. It is valid while neither
 * its name nor one of its groups was invalidated later. That also settles this race:
 * 1. We send a read to Redis.
 * 2. We hear of an invalidation, and have no copy to drop yet.
 * 3. The read returns the old value. It began before step 2, so it is not kept.
 *
 * Entry names and tags share a fixed number of slots, which bounds the table. A collision costs one
 * read from Redis. A cache or a shard has its own slot, since a collision there would cost many.
 */
export class DropTable {
  clock = 0;
  /** Hears of each invalidation, once the table has it. */
  onDrop: ((names: readonly string[]) => void) | undefined;
  private readonly droppedAt = new Array<number>(SHARED_SLOTS).fill(0);
  private readonly ownSlots = new Map<string, number>();

  slotOf(name: string): number {
    if (name[0] === ':' || name[0] === '#') return hashOf(name) % SHARED_SLOTS;
    let slot = this.ownSlots.get(name);
    if (slot === undefined) this.ownSlots.set(name, (slot = this.droppedAt.push(0) - 1));
    return slot;
  }

  drop(names: readonly string[]): void {
    for (const name of names) this.droppedAt[this.slotOf(name)] = ++this.clock;
    if (names.length > 0) this.onDrop?.(names);
  }

  droppedAfter(time: number, slots: readonly number[]): boolean {
    for (const slot of slots) if (this.droppedAt[slot] > time) return true;
    return false;
  }
}
