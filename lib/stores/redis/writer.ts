import type { CacheSpec, Write } from '../../core/store.js';
import { ignore } from '../../util/awaitable.js';
import { InvalidationBatcher } from './invalidation-batcher.js';
import type { Invalidations, PendingAcks } from './invalidations.js';
import { type EntryAddress, type Keyspace, leaseKeyOf } from './keyspace.js';
import { evict, limitKeys, limitsOf, trackInCluster, untrackInCluster } from './limits.js';
import type { WriteStatus } from './lua/script.js';
import { joinTags } from './names.js';
import { finite, type ScriptReply, type Shard } from './shard.js';
import { sweep } from './sweeper.js';

export interface WritingServices {
  readonly keyspace: Keyspace;
  readonly invalidations: Invalidations;
  readonly onEvicted: (names: readonly string[]) => void;
  readonly timeout: number;
}

/** How long a receipt outlives its write's deadline, after which a repeat stores nothing anyway. */
const RECEIPT_MARGIN_MS = 1000;

/** What lets the script recognise a write that it has applied before: see lua/writing.ts. */
export interface Receipt {
  readonly id: string;
  readonly keptFor: number;
}

export type Written = [
  status: Buffer,
  evicted: Buffer[],
  /** These two are the entries that the script was not allowed to touch. */
  toEvict: Buffer[],
  toSweep: Buffer[],
  /** Present if the write has invalidated its keys. */
  pendingAcks?: PendingAcks | null,
  /** For an update that has to try again: the fresh entry, or no bytes. */
  entry?: Buffer,
];

export function statusOf({ results }: ScriptReply<Written>): WriteStatus {
  return results[0].toString() as WriteStatus;
}

/** Sends one cache's writes and deletes, and keeps its limits. */
export class Writer {
  private deletes?: Map<Shard, InvalidationBatcher>;

  constructor(
    private readonly spec: CacheSpec,
    private readonly services: WritingServices,
  ) {}

  newReceipt(): Receipt {
    const { keyspace, timeout } = this.services;
    return { id: keyspace.uniqueToken(), keptFor: timeout + RECEIPT_MARGIN_MS };
  }

  /** The deletes of one tick travel together. */
  delete({ shard, name }: EntryAddress): Promise<unknown> {
    this.deletes ??= new Map();
    let batcher = this.deletes.get(shard);
    if (batcher === undefined) {
      batcher = new InvalidationBatcher(this.services.keyspace.held, async (names) => {
        const addresses = names.map((name) => ({ shard, name, key: shard.base + name }));
        await this.send('delete', addresses, {
          count: names.length,
          receipt: this.newReceipt(),
        });
      });
      this.deletes.set(shard, batcher);
    }
    return batcher.add([name]);
  }

  /** Only a delete has several addresses, all in one shard. */
  async send(
    operation: 'commit' | 'set' | 'add' | 'update' | 'delete',
    addresses: readonly EntryAddress[],
    terms: object,
    write?: Omit<Write, 'value'>,
    payload?: Buffer,
  ): Promise<ScriptReply<Written>> {
    const { keyspace, invalidations, onEvicted } = this.services;
    const [{ shard, name }] = addresses;
    const limits = limitsOf(this.spec, payload?.length ?? 0);
    const keptFor = write && finite(write.ttl + write.grace);
    const input = {
      ...terms,
      ...invalidations.ackInput(shard),
      tags: write && joinTags(write.tags),
      freshFor: write && finite(write.ttl),
      keptFor,
      limits: keyspace.clustered ? undefined : limits,
    };
    const keys = [...addresses.map(({ key }) => key), ...addresses.map(leaseKeyOf)];
    for (const limit of input.limits ?? []) keys.push(...limitKeys(shard, limit));
    if (write && keptFor === undefined) keys.push(shard.permanentKey);

    const reply = await shard.run<Written>(operation, input, keys, payload);
    const [, evicted, toEvict, toSweep, pendingAcks] = reply.results;
    if (pendingAcks) invalidations.expectAcks(shard, reply.epoch, pendingAcks);
    if (toSweep.length > 0) sweep(shard, toSweep).catch(ignore);
    if (!keyspace.clustered) {
      onEvicted(toEvict.length > 0 ? await evict(keyspace, toEvict) : evicted.map(String));
    } else if (statusOf(reply) === 'stored') {
      onEvicted(await trackInCluster(keyspace, name, limits, keptFor));
    } else if (pendingAcks) {
      const names = addresses.map((address) => address.name);
      await untrackInCluster(keyspace, names, limits).catch(ignore);
    }
    return reply;
  }
}
