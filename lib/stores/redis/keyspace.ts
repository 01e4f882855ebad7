import { randomBytes } from 'node:crypto';
import { Bucket, type BucketSettings } from './bucket.js';
import { bucketBase, CLUSTER_HASH_TAGS, hashOf } from './names.js';

/** Where one entry lives. */
export interface Place {
  readonly bucket: Bucket;
  /** Its name within the bucket. */
  readonly name: string;
  /** Its key in Redis. */
  readonly key: string;
}

/** The keys under one prefix: one bucket on a single Redis, and a fixed number on a Cluster. */
export class Keyspace {
  readonly buckets: readonly Bucket[];
  readonly clustered: boolean;
  /** Tells this store from the others of its fleet. */
  readonly process = randomBytes(9).toString('base64url');
  private serial = 0;

  constructor(prefix: string, settings: BucketSettings) {
    this.clustered = settings.connection.clustered;
    this.buckets = (this.clustered ? CLUSTER_HASH_TAGS : ['0']).map(
      (hashTag) => new Bucket(bucketBase(prefix, hashTag), settings),
    );
  }

  locate(name: string): Place {
    const bucket = this.buckets[this.clustered ? hashOf(name) % this.buckets.length : 0];
    return { bucket, name, key: bucket.base + name };
  }

  /** A text that no call in any process has returned before. */
  uniqueToken(): string {
    return `${this.process}.${this.serial++}`;
  }
}

export function leaseKeyOf({ bucket, name }: Place): string {
  return `${bucket.base}/lease${name}`;
}
