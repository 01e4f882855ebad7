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
import { type Read, ReadBatcher } from './read-batcher.js';

export interface Found {
  readonly stored?: StoredEntry;
  readonly lease?: Lease;
  readonly version: ShardVersion;
}

interface Lookup extends Read {
  readonly address: EntryAddress;
  /** Absent for a plain read. */
  readonly request?: ClaimRequest;
  readonly intent: string;
  readonly claim?: ClaimInput;
  readonly resolve: (found: Found) => void;
  readonly reject: (error: unknown) => void;
}

/** A claim as the script takes it. */
interface ClaimInput {
  readonly tags?: string;
  readonly maxWait?: number;
  readonly since?: number[];
}

/** An entry, 0 for none, or the size of one that the reply had no room for. */
type Bytes = Buffer | Integer;
type Answer = Bytes | [entry: Bytes, token: Buffer, granted: Integer];

/** What an entry counts for until its size is known. */
const GUESSED_BYTES = 2048;

/** Sends the reads and claims of one tick as one call of the script for each shard. */
export class Lookups {
  private readonly batcher = new ReadBatcher<Lookup>((...args) => this.send(...args));

  constructor(private readonly keyspace: Keyspace) {}

  find(address: EntryAddress, request?: ClaimRequest): Promise<Found> {
    return new Promise((resolve, reject) => {
      const intent = intentOf(request);
      const claim = request && claimInput(request);
      const terms = claim ? `${claim.maxWait} ${request.since ?? ''} ${claim.tags ?? ''}` : '';
      this.batcher.add(address.shard, {
        id: `${intent}${terms}\0${address.name}`,
        bytes: GUESSED_BYTES,
        address,
        request,
        intent,
        claim,
        resolve,
        reject,
      });
    });
  }

  private async send(shard: Shard, batch: readonly Lookup[][], room: number): Promise<void> {
    try {
      const lookups = batch.map((same) => same[0]);
      const keys = lookups.map(({ address }) => address.key);
      for (const { address, request } of lookups) if (request) keys.push(leaseKeyOf(address));
      const token = this.keyspace.uniqueToken();
      const requests = lookups.map(({ claim }) => claim ?? 0);
      const intents = lookups.map(({ intent }) => intent).join('');
      const reply = await shard.withDeadline(now(), (deadline) =>
        shard.run<Answer[]>('lookup', { token, requests, deadline }, keys, `${room}${intents}`),
      );
      batch.forEach((same, i) => this.answer(same, reply.results[i], reply));
    } catch (error) {
      for (const { reject } of batch.flat()) reject(error);
    }
  }

  private answer(same: readonly Lookup[], answer: Answer, reply: ScriptReply<unknown>): void {
    const { version, time, position } = reply;
    const [entry, token, granted] = Array.isArray(answer) ? answer : [answer];
    if (typeof entry !== 'object' && Number(entry) > 0) {
      const bytes = Number(entry) + GUESSED_BYTES;
      for (const lookup of same) this.batcher.add(lookup.address.shard, { ...lookup, bytes });
      return;
    }
    const stored = typeof entry === 'object' ? parseEntry(entry, time) : undefined;
    same.forEach(({ request, resolve }, i) => {
      const lease = token && {
        token: token.toString(),
        position: request?.since ?? position,
        // The first claim takes the lease, and the others wait for it unless they will not wait.
        granted: Number(granted) === 1 && (i === 0 || request?.maxWait === 0),
      };
      resolve({ version, stored, lease });
    });
  }
}

/** See lua/reading.ts. */
function intentOf(request: ClaimRequest | undefined): string {
  if (!request) return 'r';
  if (request.refresh) return 'f';
  return request.freshOnly ? 'p' : 'c';
}

function claimInput({ tags, maxWait, since }: ClaimRequest): ClaimInput {
  return {
    tags: joinTags(tags) || undefined,
    maxWait: finite(maxWait),
    since: since === undefined ? undefined : toScriptPosition(since),
  };
}
