import type { ClaimRequest, Lease } from '../../../core/store.js';
import { now } from '../../../time/clock.js';
import { type Bucket, coordinates, finite, type Reply, type Stamp } from '../bucket.js';
import type { Integer } from '../connection/connection.js';
import { parseEntry, type StoredEntry } from '../entry-format.js';
import { type Keyspace, leaseKeyOf, type Place } from '../keyspace.js';
import { joinTags } from '../names.js';
import { Batcher } from './batcher.js';

export interface Found {
  readonly stored?: StoredEntry;
  readonly lease?: Lease;
  readonly stamp: Stamp;
}

interface Lookup {
  readonly place: Place;
  /** Absent for a plain read. */
  readonly request?: ClaimRequest;
  readonly resolve: (found: Found) => void;
  readonly reject: (error: unknown) => void;
}

type Bytes = Buffer | Integer;
type Answer = Bytes | [entry: Bytes, token: Buffer, granted: Integer];

/** Sends the reads and claims of one tick as one call of the script for each bucket. */
export class Lookups {
  private readonly batcher = new Batcher<Lookup>((bucket, batch) => this.send(bucket, batch));

  constructor(private readonly keyspace: Keyspace) {}

  find(place: Place, request?: ClaimRequest): Promise<Found> {
    return new Promise((resolve, reject) => {
      this.batcher.add(place.bucket, { place, request, resolve, reject });
    });
  }

  private async send(bucket: Bucket, batch: readonly Lookup[]): Promise<void> {
    try {
      const keys = batch.map(({ place }) => place.key);
      // A Cluster has to know every key of a call, to tell whether a moving slot has split them.
      if (this.keyspace.clustered) keys.push(...batch.map(({ place }) => leaseKeyOf(place)));
      const input = {
        token: this.keyspace.uniqueToken(),
        requests: batch.map(({ request }) => (request ? termsOf(request) : 0)),
      };
      const intents = batch.map(intentOf).join('');
      const reply = await bucket.withDeadline(now(), (deadline) =>
        bucket.run<Answer[]>('lookup', { ...input, deadline }, keys, intents),
      );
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
  const { stamp, time } = reply;
  const answer = reply.results[index];
  if (!Array.isArray(answer)) return { stamp, stored: entryIn(answer, time) };
  const [bytes, token, granted] = answer;
  return {
    stamp,
    stored: entryIn(bytes, time),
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
