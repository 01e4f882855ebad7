import { randomBytes } from 'node:crypto';
import { HeldInvalidations } from './invalidation-batcher.js';
import { CLUSTER_HASH_TAGS, hashOf, shardBase } from './names.js';
import { Shard, type ShardSettings } from './shard.js';

/** Where one entry lives. */
export interface EntryAddress {
  readonly shard: Shard;
  /** Its name within the shard. */
  readonly name: string;
  /** Its key in Redis. */
  readonly key: string;
}

/** The keys under one prefix: one shard on a single Redis, and a fixed number on a Cluster. */
export class Keyspace {
  readonly shards: readonly Shard[];
  readonly clustered: boolean;
  /** Tells this store from those of other processes with the same prefix. */
  readonly process = randomBytes(9).toString('base64url');
  readonly held = new HeldInvalidations();
  private serial = 0;

  constructor(prefix: string, settings: ShardSettings) {
    this.clustered = settings.connection.clustered;
    this.shards = (this.clustered ? CLUSTER_HASH_TAGS : ['0']).map(
      (hashTag) => new Shard(shardBase(prefix, hashTag), settings, this.held),
    );
  }

  locate(name: string): EntryAddress {
    const shard = this.shards[this.clustered ? hashOf(name) % this.shards.length : 0];
    return { shard, name, key: shard.base + name };
  }

  /** A text that no call in any process has returned before. */
  uniqueToken(): string {
    return `${this.process}.${this.serial++}`;
  }
}

export function leaseKeyOf({ shard, name }: EntryAddress): string {
  return `${shard.base}/lease${name}`;
}
