import type { Bucket } from '../bucket.js';
import type { Connection } from '../connection/connection.js';
import type { Keyspace } from '../keyspace.js';
import type { LocalCopyOptions } from '../options.js';
import { HEARTBEAT_LIFE } from '../timing.js';
import { DropTable } from './drop-table.js';
import { Membership } from './membership.js';

const HEARTBEAT_EVERY = HEARTBEAT_LIFE / 5;

/** What the local caches of one store share: what was dropped, and whether they may answer. */
export class LocalCopy {
  readonly drops = new DropTable();
  /** By the channel of the bucket. */
  private readonly memberships: Readonly<Record<string, Membership>>;
  private readonly timer = setInterval(() => void this.beat(), HEARTBEAT_EVERY).unref();
  private left = false;

  constructor(
    { buckets, process }: Keyspace,
    private readonly connection: Connection,
    readonly options: LocalCopyOptions,
    readonly warn: (message: string) => void,
  ) {
    this.memberships = Object.fromEntries(
      buckets.map((bucket) => [bucket.channel, new Membership(bucket, process, this.drops)]),
    );
  }

  membershipIn(bucket: Bucket): Membership {
    return this.memberships[bucket.channel];
  }

  /** Beats first: a record that begins with a subscriber present takes itself for a lost one. */
  async join(): Promise<void> {
    await this.beat();
    if (this.left) return;
    await this.connection.listen(Object.keys(this.memberships), (channel) => {
      void (channel === undefined ? this.beat() : this.memberships[channel].beat());
    });
  }

  async leave(): Promise<void> {
    this.left = true;
    clearInterval(this.timer);
    await Promise.all(Object.values(this.memberships).map((membership) => membership.leave()));
  }

  private async beat(): Promise<void> {
    await Promise.all(Object.values(this.memberships).map((membership) => membership.beat()));
  }
}
