import { now } from '../../../time/clock.js';
import type { Bucket } from '../bucket.js';
import type { Integer } from '../connection/connection.js';
import { HEARTBEAT_LIFE } from '../timing.js';
import type { DropTable } from './drop-table.js';

/** A member stops trusting its copy before the others stop waiting for it, even on a slow clock. */
const TRUST = 0.9 * HEARTBEAT_LIFE;

/** This process's standing in one bucket: its heartbeat, and how far it has applied the log. */
export class Membership {
  /** Until then, every writer waits for this process. */
  trustedUntil = -Infinity;
  /** Stands for all of the bucket's entries in the drop table. */
  readonly subject: string;
  private epoch?: number;
  private applied = 0;
  private running?: Promise<void>;
  private due = false;
  private left = false;

  constructor(
    private readonly bucket: Bucket,
    private readonly process: string,
    private readonly drops: DropTable,
  ) {
    this.subject = `/${bucket.base}`;
  }

  /** Renews the heartbeat and catches up with the log, one call at a time. It never rejects. */
  beat(): Promise<void> {
    if (this.left) return Promise.resolve();
    this.due = true;
    return (this.running ??= this.beatWhileDue());
  }

  async leave(): Promise<void> {
    this.left = true;
    this.trustedUntil = -Infinity;
    await this.running;
    await this.bucket.run('leave', { process: this.process });
  }

  private async beatWhileDue(): Promise<void> {
    while (this.due) {
      this.due = false;
      await this.exchange().catch(() => (this.trustedUntil = -Infinity));
    }
    this.running = undefined;
  }

  private async exchange(): Promise<void> {
    const { bucket, process, applied } = this;
    const sentAt = now();
    const { epoch, results } = await bucket.run<[length: Integer, subjects?: Buffer[]]>(
      'heartbeat',
      { process, applied, epoch: this.epoch },
      [`${bucket.base}/watched`],
    );
    const [length, subjects] = results;
    this.drops.drop(subjects ? subjects.map(String) : [this.subject]);
    // The next heartbeat acknowledges what this one has applied.
    if (Number(length) !== applied || epoch !== this.epoch) this.due = true;
    this.epoch = epoch;
    this.applied = Number(length);
    if (!this.left) this.trustedUntil = sentAt + TRUST;
  }
}
