/** The number of an entry's record. */
export type Slot = number;

export const NONE: Slot = 0;

/** The first slots hold no entry. Each is the head of a circular list, for a policy to use. */
export const LISTS = 4;

/** The largest size that a record can hold. */
export const MAX_ENTRY_BYTES = 2 ** 32 - 1;

const FIRST_CAPACITY = 8;

/**
 * The entries of one map, as records in a growing buffer. An object per entry would take twice the
 * memory, and spread a hit over more cache lines.
 *
 * A record has 32 bytes, seen as four `times` and as eight `words`:
 *
 *     times: | 0 expiresAt | 1 storedAt |
 *     words:                            | 4 previous | 5 next | 6 mark | 7 size |
 *
 * The offsets are literals, because a named constant costs a load and a check on each hit.
 */
export class Slots<K = unknown, V = unknown> {
  private times = new Float64Array(FIRST_CAPACITY * 4);
  private words = new Int32Array(this.times.buffer);
  /** Each slot's key, then its value. */
  private readonly cells = new Array<unknown>(FIRST_CAPACITY * 2);
  /** The first of the released slots, which are chained by `next`. */
  private free = NONE;
  /** No slot from here on was ever taken. */
  end = LISTS;

  constructor(private readonly max: number) {
    for (let list = 0; list < LISTS; list++) {
      this.join(list, list);
      this.times[list * 4] = Infinity;
    }
  }

  take(key: K): Slot {
    let slot = this.free;
    if (slot === NONE) {
      slot = this.end;
      if (slot * 4 === this.times.length) this.grow();
      this.end++;
    } else {
      this.free = this.next(slot);
    }
    this.cells[slot * 2] = key;
    return slot;
  }

  write(slot: Slot, value: V, storedAt: number, expiresAt: number, size: number): void {
    this.cells[slot * 2 + 1] = value;
    this.times[slot * 4] = expiresAt;
    this.times[slot * 4 + 1] = storedAt;
    this.words[slot * 8 + 7] = size;
  }

  /** A slot without an entry never expires, and has no size. */
  release(slot: Slot): void {
    this.cells[slot * 2] = this.cells[slot * 2 + 1] = undefined;
    this.times[slot * 4] = Infinity;
    this.words[slot * 8 + 7] = 0;
    this.words[slot * 8 + 5] = this.free;
    this.free = slot;
  }

  key(slot: Slot): K {
    return this.cells[slot * 2] as K;
  }

  value(slot: Slot): V {
    return this.cells[slot * 2 + 1] as V;
  }

  expiresAt(slot: Slot): number {
    return this.times[slot * 4];
  }

  storedAt(slot: Slot): number {
    return this.times[slot * 4 + 1];
  }

  size(slot: Slot): number {
    return this.words[slot * 8 + 7] >>> 0;
  }

  /** 32 bits that belong to the policy. */
  mark(slot: Slot): number {
    return this.words[slot * 8 + 6];
  }

  setMark(slot: Slot, mark: number): void {
    this.words[slot * 8 + 6] = mark;
  }

  previous(slot: Slot): Slot {
    return this.words[slot * 8 + 4];
  }

  next(slot: Slot): Slot {
    return this.words[slot * 8 + 5];
  }

  /** The first entry of a list other than `spared`, or `NONE`. */
  first(list: Slot, spared: Slot = NONE): Slot {
    let slot = this.next(list);
    if (slot !== list && slot === spared) slot = this.next(slot);
    return slot === list ? NONE : slot;
  }

  *walk(list: Slot): Generator<Slot> {
    for (let slot = this.next(list); slot !== list; slot = this.next(slot)) yield slot;
  }

  insertAfter(previous: Slot, slot: Slot): void {
    this.join(slot, this.next(previous));
    this.join(previous, slot);
  }

  append(list: Slot, slot: Slot): void {
    this.insertAfter(this.previous(list), slot);
  }

  unlink(slot: Slot): void {
    this.join(this.previous(slot), this.next(slot));
  }

  /** `unlink` and `append` in one piece, small enough for the compiler to inline into a hit. */
  moveToEnd(list: Slot, slot: Slot): void {
    const { words } = this;
    const last = words[list * 8 + 4];
    if (last === slot) return;
    const previous = words[slot * 8 + 4];
    const next = words[slot * 8 + 5];
    words[previous * 8 + 5] = next;
    words[next * 8 + 4] = previous;
    words[slot * 8 + 4] = last;
    words[slot * 8 + 5] = list;
    words[last * 8 + 5] = words[list * 8 + 4] = slot;
  }

  private join(previous: Slot, next: Slot): void {
    this.words[previous * 8 + 5] = next;
    this.words[next * 8 + 4] = previous;
  }

  private grow(): void {
    const capacity = Math.min(this.end * 2, this.max + LISTS);
    const words = new Int32Array(capacity * 8);
    words.set(this.words);
    this.words = words;
    this.times = new Float64Array(words.buffer);
    this.cells.length = capacity * 2;
  }
}
