import type { Position } from '../../core/store.js';
import { now } from '../../time/clock.js';
import { sleep } from '../../time/timeout.js';
import {
  type Argument,
  type Connection,
  isSlotMoving,
  isUnknownScript,
  toSafeError,
} from './connection/connection.js';
import { type Operation, type Script, scriptFor } from './lua/script.js';

/**
 * Changes with the epoch and with each invalidation of a group. Until then it is the same object,
 * so versions can be compared with `===`.
 */
export interface ShardVersion {
  readonly epoch: number;
  readonly groupSequence: number;
  readonly seenAt: number;
}

export interface ScriptReply<Results> {
  readonly results: Results;
  readonly epoch: number;
  readonly position: Position;
  readonly version: ShardVersion;
  /** When the script ran, on Redis's clock. */
  readonly time: number;
}

export interface ShardSettings {
  readonly connection: Connection;
  readonly timeout: number;
  readonly keepOnRestart: boolean;
  /** Told of an error that the script worked around, as when Redis is full or read-only. */
  readonly onProblem: (reason: string) => void;
}

/** How often a call also checks that Redis has not restarted or been replaced. */
const VERIFY_INTERVAL_MS = 1000;
const VERSION_BYTES = 16;
const SLOT_MOVE_PAUSE = 10;

/**
 * A share of the entries with the state of their invalidations, all in one hash slot. It sends the
 * commands for them. docs/redis-protocol.md explains the whole exchange.
 */
export class Shard {
  /** The latest position seen. */
  position?: Position;
  /** The version in the latest reply. */
  version?: ShardVersion;
  /** The first epoch in which this process saw that some process keeps local copies. */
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
  private readonly onProblem: (reason: string) => void;
  private readonly stateKey: string;
  private readonly versionKey: string;
  private readonly script: Script;

  constructor(
    /** What all of its keys begin with. */
    readonly base: string,
    { connection, timeout, onProblem }: ShardSettings,
  ) {
    this.connection = connection;
    this.timeout = timeout;
    this.onProblem = onProblem;
    this.permanentKey = `${base}/permanent`;
    this.stateKey = `${base}/record`;
    this.versionKey = `${base}/stamp`;
    this.script = scriptFor(connection.keyPrefix + this.stateKey);
  }

  get channel(): string {
    return this.connection.keyPrefix + this.base;
  }

  /**
   * Tells a call when an operation that began at `start` times out, on Redis's clock, so that Redis
   * can refuse a write that arrives later. Our idea of that clock can be out of date:
   * 1. Redis's clock jumps ahead.
   * 2. We send a deadline that has passed already for Redis, and it refuses the call.
   * 3. The reply shows the new time, so we send the call once more, if there is time left.
   */
  async withDeadline<Results>(
    start: number,
    call: (
      deadline: number | undefined,
      refused?: ScriptReply<Results>,
    ) => Promise<ScriptReply<Results>>,
  ): Promise<ScriptReply<Results>> {
    const end = start + this.timeout;
    const deadline = this.clock.earliest(end);
    const reply = await call(deadline);
    if (deadline === undefined || reply.time <= deadline) return reply;
    return now() < end ? call(this.clock.earliest(end), reply) : reply;
  }

  /** Whether we checked lately, over this connection, that Redis is still the same server. */
  isVerified(): boolean {
    const { generation } = this.connection;
    return generation === this.verifiedGeneration && now() - this.verifiedAt < VERIFY_INTERVAL_MS;
  }

  /** Reads keys and the version at one moment. Without a version, the values cannot be relied on. */
  async readKeys(keys: string[]): Promise<{ version?: ShardVersion; values: (Buffer | null)[] }> {
    const { generation } = this.connection;
    try {
      const reply = await this.connection.send(['MGET'], [...keys, this.versionKey], []);
      const values = reply as (Buffer | null)[];
      const version = values.pop();
      if (version?.length === VERSION_BYTES && generation === this.connection.generation) {
        return { version: this.observeVersion(version), values };
      }
    } catch {
      // The caller falls back on the script, which handles or reports the same failure.
    }
    this.verifiedAt = -Infinity;
    return { values: [] };
  }

  /** Reads numeric fields of the shard state. Those that cannot be read are left out. */
  async readFields(names: readonly string[]): Promise<Map<string, number>> {
    const reply = await this.connection.send(['HMGET'], [this.stateKey], names).catch(() => []);
    const fields = new Map<string, number>();
    (reply as unknown[]).forEach((text, i) => text && fields.set(names[i], Number(text)));
    return fields;
  }

  async run<Results extends unknown[] = []>(
    operation: Operation,
    input: object = {},
    keys: readonly string[] = [],
    payload: Argument = '',
  ): Promise<ScriptReply<Results>> {
    const start = now();
    const allKeys = [this.stateKey, ...keys, this.versionKey];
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
        else throw toSafeError(error);
      }
    }
  }

  private observe<Results>(state: Buffer, results: Results, start: number): ScriptReply<Results> {
    const version = this.observeVersion(state);
    const { epoch } = version;
    const sequence = state.readDoubleBE(16);
    const time = state.readDoubleBE(24);
    if (state[32] === 1) this.watchedIn ??= epoch;
    if (state.length > 33) this.onProblem(state.toString('utf8', 33));
    if (epoch === 0) this.verifiedAt = -Infinity;
    this.clock.observe(time, start);

    const unchanged = epoch === this.epoch && sequence === this.sequence;
    const position = (unchanged && this.position) || `${epoch}:${sequence}`;
    if (epoch !== this.epoch || sequence > this.sequence) {
      [this.epoch, this.sequence, this.position] = [epoch, sequence, position];
    }
    return { results, epoch, position, version, time };
  }

  private observeVersion(bytes: Buffer): ShardVersion {
    const epoch = bytes.readDoubleBE(0);
    const groupSequence = bytes.readDoubleBE(8);
    if (this.version?.epoch !== epoch || this.version.groupSequence !== groupSequence) {
      this.version = { epoch, groupSequence, seenAt: now() };
    }
    return this.version;
  }
}

/** A position as the script takes it: an epoch and a sequence. */
export function toScriptPosition(position: Position): number[] {
  const [epoch, sequence] = String(position).split(':');
  return [Number(epoch) || -1, Number(sequence) || 0];
}

/** A duration as the script takes it. One too long for Redis to time is left out, as `Infinity` is. */
export function finite(ms: number): number | undefined {
  return ms < 1e15 ? ms : undefined;
}

/**
 * A lower and an upper bound on how far a server's clock is ahead of ours. A script runs at some
 * time between its call and its reply, so a fast reply narrows the bounds, and a slow one leaves
 * them.
 */
class ServerClock {
  private least?: number;
  private most = Infinity;

  observe(time: number, calledAt: number): void {
    const [least, most] = [time - now(), time - calledAt];
    this.least = Math.min(Math.max(this.least ?? least, least), most);
    this.most = Math.min(Math.max(this.most, least), most);
  }

  /** The least that the server's clock shows at a local time. Unknown before any reply. */
  earliest(localTime: number): number | undefined {
    return this.least === undefined ? undefined : localTime + this.least;
  }

  /** The most that the server's clock shows now. */
  latest(): number {
    return now() + this.most;
  }
}
