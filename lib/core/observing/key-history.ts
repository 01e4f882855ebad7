import type { Key } from '../../keys/key.js';
import { now } from '../../time/clock.js';
import { memoized } from '../../util/memoized.js';
import { type Follower, OVERTAKEN } from '../follow/follower.js';
import { BY_CLEAR, BY_KEY, FORGOTTEN, type InvalidationSources } from './invalidation-sources.js';
import { KeySlots } from './key-slots.js';
import { type Cause, causeOf, type MissCause, sumCauses } from './miss-causes.js';

/** About how much memory the tags of one cache's keys may hold. A memory store has the same strings. */
const MAX_TAG_BYTES = 4_000_000;
const BYTES_PER_TAG = 32;
const MAX_EVICTED_NAMES = 4096;

export const refusedFor: (reason: string) => Cause = memoized((reason) =>
  causeOf({ cause: 'refused', reason }),
);

const FIRST = causeOf({ cause: 'first' });
const EXPIRED = causeOf({ cause: 'expired' });
const EVICTED = causeOf({ cause: 'evicted' });
const PENDING_WRITE = causeOf({ cause: 'invalidated', reason: 'pending-write' });
const ELSEWHERE = causeOf({ cause: 'unknown', reason: 'elsewhere' });
const STILL_LOADING = refusedFor('still-loading');
const NOT_SET = refusedFor('not-set');
const NOT_TAKEN = refusedFor('not-taken');
export const STORE_UNAVAILABLE = refusedFor('store-unavailable');

/** The tags of the key's entry, or the cause that its next miss will have. */
type Note = readonly string[] | Cause;

export interface HistoryContext {
  readonly cache: string;
  readonly isShared: boolean;
  readonly sources: InvalidationSources;
  readonly follower: Pick<Follower, 'isPending'> | undefined;
  readonly nameOf: (key: Key) => string;
}

/**
 * What this process has last done with each key of one cache, which tells why the key misses. Stores
 * keep no trace of what they drop, and a hit must not pay for one. So only misses and writes come here.
 */
export class KeyHistory {
  private readonly slots = new KeySlots<Note>();
  private tagBytes = 0;
  /** The next slot to give up its tags, when they take too much. */
  private hand = 0;
  private clearedAt = 0;
  private hasEvicted = false;
  /** A shared store tells which entries this process has evicted only by their names. */
  private evictedNames: Set<string> | undefined;

  constructor(private readonly context: HistoryContext) {}

  /** Tells why the key has missed. A `'read'` starts no load, and `'no lease'` one that is not stored. */
  missed(key: Key, kind: 'load' | 'read' | 'no lease'): Cause {
    const { slot, key: state } = this.slots.take(key);
    const cause = state === 'known' ? this.causeAt(slot, key) : state === 'new' ? FIRST : FORGOTTEN;
    // In these two cases the entry may still be there, and be used again.
    if (cause === PENDING_WRITE) return cause;
    if (cause === ELSEWHERE && kind === 'no lease') return STORE_UNAVAILABLE;
    this.write(slot, kind === 'read' ? NOT_SET : STILL_LOADING, Infinity);
    return cause;
  }

  stored(key: Key, tags: readonly string[], expiresAt: number): void {
    const { slots } = this;
    this.write(slots.take(key).slot, tags, expiresAt);
    this.evictedNames?.delete(this.context.nameOf(key));
    for (let left = slots.notes.length; this.tagBytes > MAX_TAG_BYTES && left > 0; left--) {
      this.hand = (this.hand + 1) % slots.notes.length;
      if (isEntry(slots.notes[this.hand])) this.setNote(this.hand, FORGOTTEN);
    }
  }

  /** After a refresh the old entry is still there, so its note stays. */
  notStored(key: Key, cause: Cause): void {
    const slot = this.slots.find(key);
    if (slot >= 0 && this.slots.notes[slot] === STILL_LOADING) this.setNote(slot, cause);
  }

  /** The store has said no to a result, and does not say why. */
  rejected(key: Key, tags: readonly string[]): void {
    const { sources, follower, cache } = this.context;
    const slot = this.slots.find(key);
    if (slot < 0) return;
    const isOvertaken =
      sources.causeSince(this.slots.positionAt(slot), tags, cache) !== undefined ||
      follower?.isPending(tags);
    this.notStored(key, isOvertaken ? refusedFor(OVERTAKEN) : NOT_TAKEN);
  }

  invalidated(key: Key): void {
    const slot = this.slots.find(key);
    const note = slot < 0 ? undefined : this.slots.notes[slot];
    if (isEntry(note) || note === STILL_LOADING || note === FORGOTTEN) this.setNote(slot, BY_KEY);
  }

  /** The entry has changed in place, so we no longer know its tags or when it expires. */
  patched(key: Key): void {
    this.write(this.slots.take(key).slot, FORGOTTEN, Infinity);
  }

  cleared(): void {
    this.clearedAt = ++this.context.sources.position;
  }

  evicted(name: string | undefined): void {
    this.hasEvicted = true;
    if (name === undefined) return;
    if (this.evictedNames?.size === MAX_EVICTED_NAMES) this.evictedNames = undefined;
    (this.evictedNames ??= new Set()).add(name);
  }

  /** The entries that were invalidated, and that nobody has asked for since. It looks at every key. */
  invalidatedEntries(): MissCause[] {
    const counts = new Map<Cause, number>();
    for (let slot = 0; slot < this.slots.notes.length; slot++) {
      const cause = this.knownCauseAt(slot);
      if (cause?.fields.cause === 'invalidated') counts.set(cause, (counts.get(cause) ?? 0) + 1);
    }
    return sumCauses([...counts].map(([{ fields }, count]) => ({ ...fields, count })));
  }

  private causeAt(slot: number, key: Key): Cause {
    const known = this.knownCauseAt(slot);
    if (known) return known;
    const { sources, follower, isShared, nameOf } = this.context;
    const tags = this.slots.notes[slot] as readonly string[];
    if (follower?.isPending(tags)) return PENDING_WRITE;
    if (this.evictedNames?.has(nameOf(key))) return EVICTED;
    if (tags.length > 0 && sources.hasForgottenSince(this.slots.positionAt(slot))) return FORGOTTEN;
    if (isShared) return ELSEWHERE;
    // Nothing else takes an entry out of this process's memory.
    return this.hasEvicted ? EVICTED : FORGOTTEN;
  }

  /** There is none for an entry that should still be there. */
  private knownCauseAt(slot: number): Cause | undefined {
    const { slots, context } = this;
    const note = slots.notes[slot];
    if (note === undefined) return undefined;
    const expiresAt = slots.expiryAt(slot);
    if (expiresAt < Infinity && expiresAt <= now()) return EXPIRED;
    if (!isEntry(note)) return note;
    const position = slots.positionAt(slot);
    if (this.clearedAt > position) return BY_CLEAR;
    return context.sources.causeSince(position, note, context.cache);
  }

  private write(slot: number, note: Note, expiresAt: number): void {
    this.setNote(slot, note);
    this.slots.setNumbers(slot, expiresAt, this.context.sources.position);
  }

  private setNote(slot: number, note: Note): void {
    const { notes } = this.slots;
    const old = notes[slot];
    if (isEntry(old)) this.tagBytes -= bytesOf(old);
    if (isEntry(note)) this.tagBytes += bytesOf(note);
    notes[slot] = note;
  }
}

function isEntry(note: Note | undefined): note is readonly string[] {
  return Array.isArray(note);
}

function bytesOf(tags: readonly string[]): number {
  let bytes = tags.length * BYTES_PER_TAG;
  for (let index = 0; index < tags.length; index++) bytes += tags[index].length;
  return bytes;
}
