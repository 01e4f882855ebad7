import { now } from '../../time/clock.js';
import type { Position } from '../../core/store.js';
import type { Argument, Connection } from './connection/connection.js';
import { explained, isSlotMoving, isUnknownScript } from './connection/failures.js';
import { type Operation, type Script, scriptFor } from './lua/script.js';
import { ServerClock } from './server-clock.js';
import { sleep } from './timing.js';

/** Changes with the epoch and with each invalidation of a mark. Until then it is one object. */
export interface Stamp {
  readonly epoch: number;
  readonly marked: number;
  readonly seenAt: number;
}

export interface Reply<Results> {
  readonly results: Results;
  readonly epoch: number;
  readonly position: Position;
  readonly stamp: Stamp;
  /** When the script ran, on Redis's clock. */
  readonly time: number;
}

export interface BucketSettings {
  readonly connection: Connection;
  readonly timeout: number;
  /** Told of an error that the script got round, as when Redis is full or read-only. */
  readonly onTrouble: (reason: string) => void;
}

/** How often a call also checks that the server is still the one that the record began on. */
const VERIFY_EVERY = 1000;
const STAMP_BYTES = 16;
const SLOT_MOVE_PAUSE = 10;

/** A share of the entries with their record of invalidations, all in one hash slot. */
export class Bucket {
  /** The latest position seen. */
  position?: Position;
  /** The stamp in the latest reply. */
  stamp?: Stamp;
  /** The first epoch in which this process saw that the fleet keeps local copies. */
  watchedIn?: number;
  readonly clock = new ServerClock();
  /** Lists the entries that never expire. */
  readonly permanentKey: string;
  private epoch = 0;
  private sequence = 0;
  private verifiedAt = -Infinity;
  private verifiedGeneration = 0;
  private readonly connection: Connection;
  private readonly timeout: number;
  private readonly onTrouble: (reason: string) => void;
  private readonly recordKey: string;
  private readonly stampKey: string;
  private readonly script: Script;

  constructor(
    /** What all of its keys begin with. */
    readonly base: string,
    { connection, timeout, onTrouble }: BucketSettings,
  ) {
    this.connection = connection;
    this.timeout = timeout;
    this.onTrouble = onTrouble;
    this.permanentKey = `${base}/permanent`;
    this.recordKey = `${base}/record`;
    this.stampKey = `${base}/stamp`;
    this.script = scriptFor(connection.keyPrefix + this.recordKey);
  }

  get channel(): string {
    return this.connection.keyPrefix + this.base;
  }

  /**
   * Gives a call the time at which an operation begun at `start` runs out, on Redis's clock. If that
   * clock has gained on ours since the last reply, a prompt call passes for late. Its reply shows
   * that, and it is made once more.
   */
  async withDeadline<Results>(
    start: number,
    call: (deadline: number | undefined, refused?: Reply<Results>) => Promise<Reply<Results>>,
  ): Promise<Reply<Results>> {
    const end = start + this.timeout;
    const deadline = this.clock.earliest(end);
    const reply = await call(deadline);
    if (deadline === undefined || reply.time <= deadline) return reply;
    return now() < end ? call(this.clock.earliest(end), reply) : reply;
  }

  /** Whether the server was lately seen, over this connection, to be the record's own. */
  isVerified(): boolean {
    const { generation } = this.connection;
    return generation === this.verifiedGeneration && now() - this.verifiedAt < VERIFY_EVERY;
  }

  /** Reads keys and the stamp at one moment. Without a stamp, the values cannot be relied on. */
  async readKeys(keys: string[]): Promise<{ stamp?: Stamp; values: (Buffer | null)[] }> {
    const { generation } = this.connection;
    try {
      const reply = await this.connection.send(['MGET'], [...keys, this.stampKey], []);
      const values = reply as (Buffer | null)[];
      const stamp = values.pop();
      if (stamp?.length === STAMP_BYTES && generation === this.connection.generation) {
        return { stamp: this.observeStamp(stamp), values };
      }
    } catch {
      // The script will meet the same failure, and either mend or report it.
    }
    this.verifiedAt = -Infinity;
    return { values: [] };
  }

  /** Reads those of the record's numbers that it can. */
  async readFields(names: readonly string[]): Promise<Map<string, number>> {
    const reply = await this.connection.send(['HMGET'], [this.recordKey], names).catch(() => []);
    const fields = new Map<string, number>();
    (reply as unknown[]).forEach((text, i) => text && fields.set(names[i], Number(text)));
    return fields;
  }

  async run<Results extends unknown[] = []>(
    operation: Operation,
    input: object = {},
    keys: readonly string[] = [],
    payload: Argument = '',
  ): Promise<Reply<Results>> {
    const start = now();
    const allKeys = [this.recordKey, ...keys, this.stampKey];
    const json = JSON.stringify(input);
    let loaded = true;
    for (;;) {
      const { generation } = this.connection;
      const verify: boolean = !loaded || !this.isVerified();
      const script = loaded ? ['EVALSHA', this.script.sha] : ['EVAL', this.script.source];
      const command = [...script, String(allKeys.length)];
      const args = [operation, verify ? 'verify' : '', json, payload];
      try {
        const results = (await this.connection.send(command, allKeys, args)) as unknown[];
        if (verify) [this.verifiedAt, this.verifiedGeneration] = [start, generation];
        return this.observe(results.pop() as Buffer, results as Results, start);
      } catch (error) {
        this.verifiedAt = -Infinity;
        if (loaded && isUnknownScript(error)) loaded = false;
        else if (isSlotMoving(error) && now() - start < this.timeout) await sleep(SLOT_MOVE_PAUSE);
        else throw explained(error);
      }
    }
  }

  private observe<Results>(state: Buffer, results: Results, start: number): Reply<Results> {
    const stamp = this.observeStamp(state);
    const { epoch } = stamp;
    const sequence = state.readDoubleBE(16);
    const time = state.readDoubleBE(24);
    if (state[32] === 1) this.watchedIn ??= epoch;
    if (state.length > 33) this.onTrouble(state.toString('utf8', 33));
    if (epoch === 0) this.verifiedAt = -Infinity;
    this.clock.observe(time, start);

    const unchanged = epoch === this.epoch && sequence === this.sequence;
    const position = (unchanged && this.position) || `${epoch}:${sequence}`;
    if (epoch !== this.epoch || sequence > this.sequence) {
      [this.epoch, this.sequence, this.position] = [epoch, sequence, position];
    }
    return { results, epoch, position, stamp, time };
  }

  private observeStamp(bytes: Buffer): Stamp {
    const epoch = bytes.readDoubleBE(0);
    const marked = bytes.readDoubleBE(8);
    if (this.stamp?.epoch !== epoch || this.stamp.marked !== marked) {
      this.stamp = { epoch, marked, seenAt: now() };
    }
    return this.stamp;
  }
}

/** A position as the script takes it: an epoch and a sequence. */
export function coordinates(position: Position): number[] {
  const [epoch, sequence] = String(position).split(':');
  return [Number(epoch) || -1, Number(sequence) || 0];
}

/** A duration as the script takes it. One too long for Redis to time is left out, as `Infinity` is. */
export function finite(ms: number): number | undefined {
  return ms < 1e15 ? ms : undefined;
}
