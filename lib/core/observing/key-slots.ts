import { hashKey } from '../../expiring-map/policies/hash.js';
import type { Key } from '../../keys/key.js';

const MIN_SLOTS = 8;
/** At 32 bytes each. The default `max` of 10,000 entries fits. */
const MAX_SLOTS = 16_384;
/** How many slots a key may be in, from the one that its hash names. */
const WINDOW = 8;
/** 2 ** 19 bits. */
const FILTER_BYTES = 65_536;
const EMPTY = 0;

/**
 * A bounded hash table with a note and two numbers for each key. It keeps only the keys' hashes, and
 * allocates nothing for a key, since each miss adds one. Once it is full, a new key may take the slot of
 * another. A Bloom filter then tells the keys that it may have forgotten from those it has never had.
 */
export class KeySlots<Note> {
  notes = new Array<Note | undefined>(MIN_SLOTS).fill(undefined);
  expiries = new Array<number>(MIN_SLOTS).fill(Infinity);
  positions = new Array<number>(MIN_SLOTS).fill(0);
  private hashes = new Array<number>(MIN_SLOTS).fill(EMPTY);
  private forgotten: Uint8Array | undefined;
  /** A load that ends often has the key that was last asked for. */
  private lastKey: Key | undefined;
  private lastSlot = 0;

  /** The slot of a key that the table has, or -1. */
  find(key: Key): number {
    if (key === this.lastKey) return this.lastSlot;
    const hash = hashOf(key);
    const slot = this.probe(hash);
    return slot >= 0 && this.hashes[slot] === hash ? slot : -1;
  }

  /**
   * The key's slot. For a new key, `onNew` gets the slot, which may still have another key's note, and
   * whether the table may have had the key before.
   */
  take(key: Key, onNew: (slot: number, mayBeForgotten: boolean) => void): number {
    if (key === this.lastKey) return this.lastSlot;
    const hash = hashOf(key);
    let slot = this.probe(hash);
    while (slot < 0 && this.hashes.length < MAX_SLOTS) {
      this.grow();
      slot = this.probe(hash);
    }
    if (slot < 0 || this.hashes[slot] !== hash) {
      const mayBeForgotten = this.mayHaveForgotten(hash);
      if (slot < 0) this.forget(this.hashes[(slot = hash & (MAX_SLOTS - 1))]);
      this.hashes[slot] = hash;
      onNew(slot, mayBeForgotten);
    }
    this.lastKey = key;
    return (this.lastSlot = slot);
  }

  /** The slot that has the hash, or else the first empty one, or else -1. */
  private probe(hash: number): number {
    const { hashes } = this;
    const mask = hashes.length - 1;
    for (let step = 0; step < WINDOW; step++) {
      const slot = (hash + step) & mask;
      const held = hashes[slot];
      if (held === hash || held === EMPTY) return slot;
    }
    return -1;
  }

  private grow(): void {
    const { hashes, notes, expiries, positions } = this;
    const size = hashes.length * 2;
    this.hashes = new Array<number>(size).fill(EMPTY);
    this.notes = new Array<Note | undefined>(size).fill(undefined);
    this.expiries = new Array<number>(size).fill(Infinity);
    this.positions = new Array<number>(size).fill(0);
    for (let old = 0; old < hashes.length; old++) {
      if (hashes[old] === EMPTY) continue;
      const slot = this.probe(hashes[old]);
      if (slot < 0) {
        this.forget(hashes[old]);
        continue;
      }
      this.hashes[slot] = hashes[old];
      this.notes[slot] = notes[old];
      this.expiries[slot] = expiries[old];
      this.positions[slot] = positions[old];
    }
  }

  private forget(hash: number): void {
    (this.forgotten ??= new Uint8Array(FILTER_BYTES))[hash >>> 16] |= bitOf(hash);
  }

  private mayHaveForgotten(hash: number): boolean {
    return this.forgotten !== undefined && (this.forgotten[hash >>> 16] & bitOf(hash)) !== 0;
  }
}

function hashOf(key: Key): number {
  // The number 0 hashes to 0, and 7.5 would hash as '7.5' does.
  return (typeof key === 'number' ? ~hashKey(key) : hashKey(key)) || 1;
}

function bitOf(hash: number): number {
  return 1 << ((hash >>> 13) & 7);
}
