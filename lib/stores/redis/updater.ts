import { createHash } from 'node:crypto';
import type { Change, Decide, Found, Write } from '../../core/store.js';
import { now } from '../../time/clock.js';
import { sleep } from '../../time/timeout.js';
import type { ValueSerializer } from '../../values/serializer/serializer.js';
import { findIn } from '../found.js';
import { graceOf, parseEntry, type StoredEntry } from './entry-format.js';
import type { EntryAddress } from './keyspace.js';
import { statusOf, type Writer } from './writer.js';

/** How long a process that has died with the key's turn holds up the others, at most. */
const MAX_TURN_MS = 250;
const BUSY_PAUSE_MS = 1;

/** A fresh entry as Redis has shown it. */
interface Seen extends StoredEntry {
  readonly sha: string;
  readonly grace: number;
  /** On Redis's clock. */
  readonly readAt: number;
}

/** A change as the script takes it. */
interface Attempt {
  readonly change?: 'store' | 'delete';
  /** The write's TTL counts from this time, so that the entry expires when it would have. */
  readonly readAt?: number;
  readonly write?: Omit<Write, 'value'>;
  readonly payload?: Buffer;
}

/** Updates one cache's entries by compare-and-set: see lua/updating.ts. */
export class Updater {
  constructor(
    private readonly writer: Writer,
    private readonly serializer: ValueSerializer,
    private readonly timeout: number,
  ) {}

  /** The first attempt guesses that there is no entry. If there is one, it serves as the read. */
  async update(address: EntryAddress, decide: Decide): Promise<void> {
    const { writer, timeout } = this;
    const { shard } = address;
    const start = now();
    const receipt = writer.newReceipt();
    const turnFor = Math.min(timeout / 4, MAX_TURN_MS);
    if (shard.position === undefined) await shard.run('ping');

    let seen: Seen | undefined;
    do {
      const decided = decide(this.toFound(address, seen));
      const { write, payload, ...change } = this.toAttempt(address, decided, seen);
      const terms = { ...change, receipt, turnFor, expected: seen?.sha ?? '' };
      const reply = await shard.withDeadline(start, (deadline) =>
        writer.send('update', [address], { ...terms, deadline }, write, payload),
      );
      const status = statusOf(reply);
      if (status === 'refused') throw new Error('Redis takes no writes now');
      if (status === 'late') break;
      if (status !== 'changed' && status !== 'busy') return;
      seen = toSeen(reply.results[5], reply.time);
      if (status === 'busy') await sleep(BUSY_PAUSE_MS);
    } while (now() - start < timeout);
    throw new Error('the update came too late');
  }

  private toFound({ key }: EntryAddress, seen: Seen | undefined): Found {
    return seen && findIn(this.serializer, seen.payload, key, seen);
  }

  private toAttempt({ key }: EntryAddress, change: Change | undefined, seen?: Seen): Attempt {
    if (change?.type === 'delete') return { change: 'delete' };
    if (change?.type === 'set') {
      const { write } = change;
      return { change: 'store', write, payload: this.serializer.encode(write.value, key) };
    }
    if (change === undefined || seen === undefined) return {};
    const { value, ttl, addTags = [] } = change;
    return {
      change: 'store',
      readAt: ttl === undefined ? seen.readAt : undefined,
      write: { ttl: ttl ?? seen.ttl, grace: seen.grace, tags: [...seen.tags, ...addTags] },
      payload: value === undefined ? seen.payload : this.serializer.encode(value, key),
    };
  }
}

function toSeen(bytes: Buffer | undefined, readAt: number): Seen | undefined {
  if (!bytes?.length) return undefined;
  const sha = createHash('sha1').update(bytes).digest('hex');
  return { ...parseEntry(bytes, readAt), sha, grace: graceOf(bytes), readAt };
}
