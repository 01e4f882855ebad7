import { randomBytes } from 'node:crypto';
import type { Position } from '../../core/store.js';
import { now } from '../../time/clock.js';
import { sleep } from '../../time/timeout.js';
import {
  type Argument,
  type Connection,
  isRedialling,
  isSlotMoving,
  isUnknownScript,
  toSafeError,
} from './connection/connection.js';
import type { HeldInvalidations } from './invalidation-batcher.js';
import { type Operation, type Script, scriptFor } from './lua/script.js';
import { ServerClock } from './server-clock.js';

/**
 * Changes with the epoch, each invalidation of a group and each new mark. Until then it is the same object,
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
  readonly onProblem: (reason: string, shard: Shard) => void;
}

/** Asks the script to check that Redis still has its data: see lua/restarts.ts. */
interface Verification {
  /** The latest position that this process has seen. */
  readonly epoch: number;
  readonly sequence: number;
  /** A name for a server that did not know the script. Without INFO, it stands in for a run id. */
  readonly newServer: string | undefined;
  readonly keepOnRestart: boolean;
}

/** How often a call also checks that Redis has not restarted or been replaced. */
const VERIFY_INTERVAL_MS = 1000;
const VERSION_BYTES = 16;
const PROBLEMS_OFFSET = 34;
const RETRY_PAUSE_MS = 10;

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
  private newServer?: string;
  private hasTime = true;
  private readonly connection: Connection;
  private readonly timeout: number;
  private readonly stateKey: string;
  private readonly versionKey: string;
  /** The keys that every call of the script ends with. */
  private readonly lastKeys: readonly string[];
  private readonly script: Script;

  constructor(
    /** What all of its keys begin with. */
    readonly base: string,
    private readonly settings: ShardSettings,
    private readonly held: HeldInvalidations,
  ) {
    const { connection, timeout } = settings;
    this.connection = connection;
    this.timeout = timeout;
    this.permanentKey = `${base}/permanent`;
    this.stateKey = `${base}/record`;
    this.versionKey = `${base}/stamp`;
    this.lastKeys = [`${base}/archive`, `${base}/watched`, `${base}/clock`, this.versionKey];
    this.script = scriptFor(connection.keyPrefix + this.stateKey);
  }

  /** See `Connection.generation`. */
  get generation(): number {
    return this.connection.generation;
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
    this.held.flush();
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

  /** Reads fields of the shard state. Those that cannot be read are left out. */
  async readFields(names: readonly string[]): Promise<Map<string, string>> {
    const reply = await this.connection.send(['HMGET'], [this.stateKey], names).catch(() => []);
    const fields = new Map<string, string>();
    (reply as (Buffer | null)[]).forEach(
      (text, i) => text && fields.set(names[i], text.toString()),
    );
    return fields;
  }

  async run<Results extends unknown[] = []>(
    operation: Operation,
    input: object = {},
    keys: readonly string[] = [],
    payload: Argument = '',
  ): Promise<ScriptReply<Results>> {
    this.held.flush();
    const start = now();
    const allKeys = [this.stateKey, ...keys, ...this.lastKeys];
    const json = JSON.stringify(input);
    let loaded = true;
    for (;;) {
      const { generation } = this.connection;
      const check = loaded && this.isVerified() ? undefined : this.verification();
      const script = loaded ? ['EVALSHA', this.script.sha] : ['EVAL', this.script.source];
      const command = [...script, String(allKeys.length)];
      const args = [operation, check ? JSON.stringify(check) : '', json, payload];
      if (!this.hasTime) args.push('no TIME');
      // Redis says that it wants a password only to a command of up to ten words. Otherwise it hangs up.
      else if (operation === 'ping') args.length = 2;
      try {
        const results = (await this.connection.send(command, allKeys, args)) as unknown[];
        const reply = this.observe(results.pop() as Buffer, results as Results, start);
        if (reply.epoch === 0) this.verifiedAt = -Infinity;
        else if (check && check.newServer === this.newServer) this.onVerified(start, generation);
        return reply;
      } catch (error) {
        this.verifiedAt = -Infinity;
        const isPassing = isSlotMoving(error) || isRedialling(error);
        if (loaded && isUnknownScript(error)) {
          loaded = false;
          // All the calls that were turned away give the same name, so they start one epoch.
          this.newServer ??= randomBytes(9).toString('base64url');
        } else if (isPassing && now() - start < this.timeout) {
          await sleep(RETRY_PAUSE_MS);
        } else {
          throw toSafeError(error);
        }
      }
    }
  }

  private verification(): Verification {
    const { epoch, sequence, newServer } = this;
    return { epoch, sequence, newServer, keepOnRestart: this.settings.keepOnRestart };
  }

  private onVerified(time: number, generation: number): void {
    this.verifiedAt = time;
    this.verifiedGeneration = generation;
    this.newServer = undefined;
  }

  private observe<Results>(state: Buffer, results: Results, start: number): ScriptReply<Results> {
    const version = this.observeVersion(state);
    const { epoch } = version;
    const sequence = state.readDoubleBE(16);
    const time = state.readDoubleBE(24);
    if (state[32] === 1) this.watchedIn ??= epoch;
    this.hasTime = state[33] === 1;
    this.clock.observe(time, start);

    const unchanged = epoch === this.epoch && sequence === this.sequence;
    const position = (unchanged && this.position) || `${epoch}:${sequence}`;
    if (epoch !== this.epoch || sequence > this.sequence) {
      [this.epoch, this.sequence, this.position] = [epoch, sequence, position];
    }
    if (state.length > PROBLEMS_OFFSET) {
      const problems = state.toString('utf8', PROBLEMS_OFFSET).trimEnd().split('\n');
      for (const problem of problems) this.settings.onProblem(problem, this);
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
