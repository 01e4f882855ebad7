import { randomBytes, randomUUID } from 'node:crypto';
import type { Lease, Position } from '../../core/store.js';
import { ignore } from '../../util/awaitable.js';
import { identifyThisProcess, isRunning, type ProcessIdentity } from './process-identity.js';
import { HOLDERS, type KeyRecords } from './record-ids.js';
import type { Records, WriteRecord } from './records.js';
import { mapInChunks } from './scheduling.js';
import { type Stamp, unchangedSince } from './stamp-history.js';

const TICK = 1000;
const TICKS_TO_LAPSE = 5;
const LAPSE = TICK * TICKS_TO_LAPSE;
/** Bounds the record that a killed process leaves behind. */
const MAX_LOAD_MS = 7 * 86_400_000;

export interface LeaseRecord {
  readonly token: string;
  readonly position: Position;
  readonly takenAt: number;
  /** `null` for `Infinity`, which JSON lacks. */
  readonly maxWait: number | null;
  readonly holder: string;
  readonly process?: ProcessIdentity;
}

export interface LeaseRequest {
  readonly position: Position;
  readonly maxWait: number;
  /** A lease from before any of these is void. */
  readonly stamps: readonly Stamp[];
}

/**
 * Grants leases, and keeps those of this process alive.
 *
 * A lease is never rewritten to renew it, since that could bring back one that an invalidation had
 * just removed. Instead it is valid while its holder is alive. On the same machine we ask the
 * operating system, because a load may block the holder's event loop. Elsewhere we read the
 * holder's heartbeat. The holder itself ends a lease that is no longer being renewed.
 */
export class Leases {
  private readonly holder = randomBytes(16).toString('hex');
  private readonly held = new Map<
    Lease['token'],
    { readonly ids: KeyRecords; idleTicks: number }
  >();
  private readonly process: Promise<ProcessIdentity> | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly records: Records) {
    if (records.backend.local) this.process = identifyThisProcess();
  }

  /** To be called under the key's lock. */
  async claim(ids: KeyRecords, request: LeaseRequest, write: WriteRecord): Promise<Lease> {
    const { position, maxWait } = request;
    const standing = await this.standing(ids, request.stamps);
    const takenAt = Date.now();
    if (standing && takenAt - standing.takenAt < (standing.maxWait ?? Infinity)) {
      return { token: standing.token, position, granted: false };
    }
    const token = standing?.token ?? randomUUID();
    // Remember the lease before writing it: a write that reports a failure may still have arrived.
    this.held.set(token, { ids, idleTicks: 0 });
    this.timer ??= setInterval(() => this.tick(), TICK).unref();
    await write<LeaseRecord>(ids.lease, {
      header: {
        token,
        position: standing?.position ?? position,
        takenAt,
        maxWait: maxWait === Infinity ? null : maxWait,
        holder: this.holder,
        process: await this.process,
      },
      expiresAt: takenAt + MAX_LOAD_MS,
    });
    return { token, position, granted: true };
  }

  renew(token: Lease['token']): void {
    const lease = this.held.get(token);
    if (lease) lease.idleTicks = 0;
  }

  /** Ends the lease if it has this token, after running `last` under the key's lock. */
  end<T>(
    ids: KeyRecords,
    token: Lease['token'],
    last?: (write: WriteRecord) => Promise<T>,
  ): Promise<T | undefined> {
    return this.records.exclusive(ids.lock, async (write) => {
      let result: T | undefined;
      if ((await this.records.header<LeaseRecord>(ids.lease))?.token === token) {
        result = await last?.(write);
        await this.records.backend.remove(ids.lease);
      }
      this.held.delete(token);
      return result;
    });
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    await mapInChunks([...this.held], ([token, { ids }]) => this.end(ids, token));
  }

  private async standing(
    ids: KeyRecords,
    stamps: readonly Stamp[],
  ): Promise<LeaseRecord | undefined> {
    const lease = await this.records.header<LeaseRecord>(ids.lease);
    const stands = lease && unchangedSince(lease.position, stamps) && (await this.isAlive(lease));
    return stands ? lease : undefined;
  }

  private async isAlive(lease: LeaseRecord): Promise<boolean> {
    if (lease.holder === this.holder) return this.held.has(lease.token);
    const self = await this.process;
    const running = self && lease.process && (await isRunning(lease.process, self));
    if (running !== undefined) return running;
    if (Math.abs(Date.now() - lease.takenAt) < LAPSE) return true;
    return (await this.records.read(`${HOLDERS}/${lease.holder}`)) !== undefined;
  }

  /** Counts ticks rather than time, so that a blocked event loop costs no lease. */
  private tick(): void {
    if (this.held.size === 0) {
      clearInterval(this.timer);
      this.timer = undefined;
      return;
    }
    for (const [token, lease] of this.held) {
      if (++lease.idleTicks % TICKS_TO_LAPSE === 0) this.end(lease.ids, token).catch(ignore);
    }
    const heartbeat = { header: {}, expiresAt: Date.now() + LAPSE };
    this.records
      .exclusive(this.holder, (write) => write(`${HOLDERS}/${this.holder}`, heartbeat))
      .catch(ignore);
  }
}
