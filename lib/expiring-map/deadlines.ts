import { NONE, type Slot, type Slots } from './slots.js';

const BLOCK = 16;

/**
 * Finds expired entries without looking at the others, for one byte per entry.
 *
 * It is a binary tree in an array, with the root at 1. A leaf stands for a block of slots, and no
 * entry below a node expires before that node's time. The times are only lower bounds, so removing
 * an entry need not update them. If a search follows a bound and finds nothing, it corrects that
 * bound.
 */
export class Deadlines {
  private tree = [Infinity, Infinity];

  constructor(private readonly slots: Slots) {}

  /** No entry expires before this. */
  get earliest(): number {
    return this.tree[1];
  }

  add(slot: Slot, expiresAt: number): void {
    const block = Math.floor(slot / BLOCK);
    while (block >= this.tree.length >> 1) this.grow();
    const { tree } = this;
    let node = (tree.length >> 1) + block;
    for (; node > 0 && expiresAt < tree[node]; node >>= 1) tree[node] = expiresAt;
  }

  /** An entry that has expired by this time, or `NONE`. */
  findExpired(time: number): Slot {
    const { tree, slots } = this;
    const leaves = tree.length >> 1;
    while (tree[1] <= time) {
      let node = 1;
      while (node < leaves) node = tree[node * 2] <= time ? node * 2 : node * 2 + 1;

      const start = (node - leaves) * BLOCK;
      let earliest = Infinity;
      for (let slot = start; slot < Math.min(start + BLOCK, slots.end); slot++) {
        if (slots.expiresAt(slot) <= time) return slot;
        earliest = Math.min(earliest, slots.expiresAt(slot));
      }

      tree[node] = earliest;
      for (; node > 1; node >>= 1) tree[node >> 1] = Math.min(tree[node], tree[node ^ 1]);
    }
    return NONE;
  }

  /** The old tree becomes the left half of the new one. */
  private grow(): void {
    const old = this.tree;
    const tree = new Array<number>(old.length * 2).fill(Infinity);
    tree[1] = old[1];
    for (let level = 1; level < old.length; level *= 2) {
      for (let node = level; node < level * 2; node++) tree[node + level] = old[node];
    }
    this.tree = tree;
  }
}
