import type { ClaimRequest, Lease } from '../../core/store.js';
import { now } from '../../time/clock.js';
import { type Bucket, coordinates, finite, type Reply } from './bucket.js';
import { parseEntry, type StoredEntry } from './entry-format.js';
import { type Keyspace, leaseKeyOf, type Place } from './keyspace.js';
import { joinTags } from './names.js';

export interface Found {
  readonly stored?: StoredEntry;
  readonly lease?: Lease;
}

interface Lookup {
  readonly place: Place;
  /** Absent for a plain read. */
  readonly request?: ClaimRequest;
  readonly resolve: (found: Found) => void;
  readonly reject: (error: unknown) => void;
}

type Bytes = Buffer | 0;
type Answer = Bytes | [entry: Bytes, token: Buffer, granted: 0 | 1];

/** Keeps one call from holding Redis for long. The calls of one tick still share a round trip. */
const LARGEST_BATCH = 128;

/** Sends the reads and claims of one tick as one call for each bucket. */
export class Lookups {
  private waiting = new Map<Bucket, Lookup[]>();

  constructor(private readonly keyspace: Keyspace) {}

  find(place: Place, request?: ClaimRequest): Promise<Found> {
    return new Promise((resolve, reject) => {
      if (this.waiting.size === 0) process.nextTick(this.flush);
      const lookup = { place, request, resolve, reject };
      const batch = this.waiting.get(place.bucket);
      if (batch) batch.push(lookup);
      else this.waiting.set(place.bucket, [lookup]);
    });
  }

  private readonly flush = (): void => {
    const { waiting } = this;
    this.waiting = new Map();
    for (const [bucket, lookups] of waiting) {
      for (let i = 0; i < lookups.length; i += LARGEST_BATCH) {
        void this.send(bucket, lookups.slice(i, i + LARGEST_BATCH));
      }
    }
  };

  private async send(bucket: Bucket, batch: readonly Lookup[]): Promise<void> {
    try {
      const keys = batch.map(({ place }) => place.key);
      // A Cluster has to know every key of a call, to tell whether a moving slot has split them.
      if (this.keyspace.clustered) keys.push(...batch.map(({ place }) => leaseKeyOf(place)));
      const input = {
        token: this.keyspace.uniqueToken(),
        deadline: bucket.deadline(now()),
        requests: batch.map(({ request }) => (request ? termsOf(request) : 0)),
      };
      const reply = await bucket.run<Answer[]>('lookup', input, keys, batch.map(intentOf).join(''));
      batch.forEach(({ request, resolve }, i) => resolve(foundIn(reply, i, request)));
    } catch (error) {
      for (const { reject } of batch) reject(error);
    }
  }
}

function intentOf({ request }: Lookup): string {
  if (!request) return 'r';
  return request.refresh ? 'f' : 'c';
}

function termsOf({ tags, maxWait, since }: ClaimRequest): object {
  return {
    tags: joinTags(tags) || undefined,
    maxWait: finite(maxWait),
    since: since === undefined ? undefined : coordinates(since),
  };
}

function foundIn(reply: Reply<Answer[]>, index: number, request?: ClaimRequest): Found {
  const answer = reply.results[index];
  if (!Array.isArray(answer)) return { stored: entryIn(answer, reply.time) };
  const [bytes, token, granted] = answer;
  return {
    stored: entryIn(bytes, reply.time),
    lease: {
      token: token.toString(),
      position: request?.since ?? reply.position,
      granted: Number(granted) === 1,
    },
  };
}

function entryIn(bytes: Bytes, time: number): StoredEntry | undefined {
  return typeof bytes === 'object' ? parseEntry(bytes, time) : undefined;
}
