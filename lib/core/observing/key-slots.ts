import { hashKey } from '../../expiring-map/policies/hash.js';
import type { Key } from '../../keys/key.js';

const MIN_SLOTS = 4;
/** At 32 bytes each. The default `max` of 10,000 entries fits. */
const MAX_SLOTS = 16_384;
/** How many slots a key may be in, from its home: the one that its hash names. */
const WINDOW = 8;
const EMPTY = 0;

/**
 * A bounded hash table with a note, an expiry and a position for each key. It keeps only the keys'
 * hashes, and allocates nothing for a key, since each miss adds one. Once it is full, a new key may take
 * the slot of another. A Bloom filter then tells the keys that it may have forgotten from those that it
 * has never had.
 */
export class KeySlots<Note> {
  notes = new Array<Note | undefined>(MIN_SLOTS).fill(undefined);
  /** Each slot's hash, and 32 bits of the filter for the keys whose home it is. */
  private hashes = new Int32Array(2 * MIN_SLOTS);
  /** Each slot's expiry and position. Side by side, they take one read from memory. */
  private numbers = new Float64Array(2 * MIN_SLOTS);
  /** A load that ends often has the key that was last asked for. */
  private lastKey: Key | undefined;
  private lastSlot = 0;

  expiryAt(slot: number): number {
    return this.numbers[2 * slot];
  }

  positionAt(slot: number): number {
    return this.numbers[2 * slot + 1];
  }

  setNumbers(slot: number, expiry: number, position: number): void {
    this.numbers[2 * slot] = expiry;
    this.numbers[2 * slot + 1] = position;
  }

  /** The slot of a key that the table has, or -1. */
  find(key: Key): number {
    if (key === this.lastKey) return this.lastSlot;
    const hash = hashOf(key);
    const slot = this.probe(hash);
    return slot >= 0 && this.hashes[2 * slot] === hash ? slot : -1;
  }

  /** The key's slot. For a new key, that may still have another key's note and numbers. */
  take(key: Key): { slot: number; key: 'known' | 'new' | 'maybe forgotten' } {
    if (key === this.lastKey) return { slot: this.lastSlot, key: 'known' };
    const hash = hashOf(key);
    let slot = this.probe(hash);
    while (slot < 0 && this.notes.length < MAX_SLOTS) {
      this.grow();
      slot = this.probe(hash);
    }
    const { hashes } = this;
    const isKnown = slot >= 0 && hashes[2 * slot] === hash;
    const mayBeForgotten = (hashes[2 * this.homeOf(hash) + 1] & bitOf(hash)) !== 0;
    if (slot < 0) this.forget(hashes[2 * (slot = this.homeOf(hash))]);
    hashes[2 * slot] = hash;
    this.lastKey = key;
    this.lastSlot = slot;
    return { slot, key: isKnown ? 'known' : mayBeForgotten ? 'maybe forgotten' : 'new' };
  }

  /** The slot that has the hash, or else the first empty one, or else -1. */
  private probe(hash: number): number {
    const { hashes } = this;
    const mask = this.notes.length - 1;
    for (let step = 0; step < WINDOW; step++) {
      const slot = (hash + step) & mask;
      const held = hashes[2 * slot];
      if (held === hash || held === EMPTY) return slot;
    }
    return -1;
  }

  private grow(): void {
    const { hashes, notes, numbers } = this;
    const size = notes.length * 2;
    this.notes = new Array<Note | undefined>(size).fill(undefined);
    this.hashes = new Int32Array(2 * size);
    this.numbers = new Float64Array(2 * size);
    for (let home = 0; home < size; home++)
      this.hashes[2 * home + 1] = hashes[2 * (home % notes.length) + 1];
    for (let old = 0; old < notes.length; old++) {
      const hash = hashes[2 * old];
      if (hash === EMPTY) continue;
      const slot = this.probe(hash);
      if (slot < 0) {
        this.forget(hash);
        continue;
      }
      this.hashes[2 * slot] = hash;
      this.notes[slot] = notes[old];
      this.setNumbers(slot, numbers[2 * old], numbers[2 * old + 1]);
    }
  }

  private forget(hash: number): void {
    this.hashes[2 * this.homeOf(hash) + 1] |= bitOf(hash);
  }

  private homeOf(hash: number): number {
    return hash & (this.notes.length - 1);
  }
}

function hashOf(key: Key): number {
  // The number 0 hashes to 0, and 7.5 would hash as '7.5' does.
  return (typeof key === 'number' ? ~hashKey(key) : hashKey(key)) || 1;
}

function bitOf(hash: number): number {
  return 1 << (hash >>> 27);
}
