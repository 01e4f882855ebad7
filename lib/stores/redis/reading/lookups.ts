import type { ClaimRequest, Lease } from '../../../core/store.js';
import { now } from '../../../time/clock.js';
import type { Integer } from '../connection/connection.js';
import { parseEntry, type StoredEntry } from '../entry-format.js';
import { type EntryAddress, type Keyspace, leaseKeyOf } from '../keyspace.js';
import { joinTags } from '../names.js';
import {
  finite,
  type ScriptReply,
  type Shard,
  type ShardVersion,
  toScriptPosition,
} from '../shard.js';

export interface Found {
  readonly stored?: StoredEntry;
  readonly lease?: Lease;
  readonly version: ShardVersion;
}

interface Lookup {
  readonly address: EntryAddress;
  /** Absent for a plain read. */
  readonly request?: ClaimRequest;
  readonly resolve: (found: Found) => void;
  readonly reject: (error: unknown) => void;
}

type Bytes = Buffer | Integer;
type Answer = Bytes | [entry: Bytes, token: Buffer, granted: Integer];

/** Sends the reads and claims of one tick as one call of the script for each shard. */
export class Lookups {
  private readonly batcher = new Batcher<Lookup>((shard, batch) => this.send(shard, batch));

  constructor(private readonly keyspace: Keyspace) {}

  find(address: EntryAddress, request?: ClaimRequest): Promise<Found> {
    return new Promise((resolve, reject) => {
      this.batcher.add(address.shard, { address, request, resolve, reject });
    });
  }

  private async send(shard: Shard, batch: readonly Lookup[]): Promise<void> {
    try {
      const keys = batch.map(({ address }) => address.key);
      // A Cluster has to know every key of a call, to tell whether a moving slot has split them.
      if (this.keyspace.clustered) keys.push(...batch.map(({ address }) => leaseKeyOf(address)));
      const input = {
        token: this.keyspace.uniqueToken(),
        requests: batch.map(({ request }) => (request ? claimInput(request) : 0)),
      };
      const intents = batch.map(intentOf).join('');
      const reply = await shard.withDeadline(now(), (deadline) =>
        shard.run<Answer[]>('lookup', { ...input, deadline }, keys, intents),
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

function claimInput({ tags, maxWait, since }: ClaimRequest): object {
  return {
    tags: joinTags(tags) || undefined,
    maxWait: finite(maxWait),
    since: since === undefined ? undefined : toScriptPosition(since),
  };
}

function foundIn(reply: ScriptReply<Answer[]>, index: number, request?: ClaimRequest): Found {
  const { version, time } = reply;
  const answer = reply.results[index];
  if (!Array.isArray(answer)) return { version, stored: entryIn(answer, time) };
  const [bytes, token, granted] = answer;
  return {
    version,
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

/** Keeps one command from holding Redis for long. Those of one tick still share a round trip. */
const MAX_BATCH = 128;

/** Collects what is asked of each shard in one tick, and hands it on in batches. */
export class Batcher<Item> {
  private waiting = new Map<Shard, Item[]>();

  constructor(private readonly send: (shard: Shard, batch: readonly Item[]) => Promise<void>) {}

  add(shard: Shard, item: Item): void {
    if (this.waiting.size === 0) process.nextTick(this.flush);
    const items = this.waiting.get(shard);
    if (items) items.push(item);
    else this.waiting.set(shard, [item]);
  }

  private readonly flush = (): void => {
    const { waiting } = this;
    this.waiting = new Map();
    for (const [shard, items] of waiting) {
      for (let i = 0; i < items.length; i += MAX_BATCH) {
        void this.send(shard, items.slice(i, i + MAX_BATCH));
      }
    }
  };
}
