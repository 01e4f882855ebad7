import { now } from '../../time/clock.js';
import type { Position } from '../../core/store.js';
import type { Argument, Connection } from './connection/connection.js';
import { explained, isSlotMoving, isUnknownScript } from './connection/failures.js';
import { type Operation, type Script, scriptFor } from './lua/script.js';
import { sleep } from './timing.js';

export interface Reply<Results> {
  readonly results: Results;
  readonly epoch: number;
  readonly position: Position;
  /** When the script ran, on Redis's clock. */
  readonly time: number;
}

export interface BucketSettings {
  readonly connection: Connection;
  readonly timeout: number;
  /** Told why Redis answers but takes no new entries, as when it is full or read-only. */
  readonly onRefusal: (reason: string) => void;
}

/** How often a call also checks that the server is still the one that the record began on. */
const VERIFY_EVERY = 1000;
const SLOT_MOVE_PAUSE = 10;

/** A share of the entries with their record of invalidations, all in one hash slot. */
export class Bucket {
  /** The latest position seen. */
  position?: Position;
  /** The first epoch in which this process saw that the fleet keeps local copies. */
  watchedIn?: number;
  private epoch = 0;
  private sequence = 0;
  private clockOffset?: number;
  private verifiedAt = -Infinity;
  private readonly connection: Connection;
  private readonly timeout: number;
  private readonly onRefusal: (reason: string) => void;
  private readonly recordKey: string;
  private readonly script: Script;

  constructor(
    /** What all of its keys begin with. */
    readonly base: string,
    { connection, timeout, onRefusal }: BucketSettings,
  ) {
    this.connection = connection;
    this.timeout = timeout;
    this.onRefusal = onRefusal;
    this.recordKey = `${base}/record`;
    this.script = scriptFor(connection.keyPrefix + this.recordKey);
  }

  get channel(): string {
    return this.connection.keyPrefix + this.base;
  }

  /** When an operation begun at `start` runs out, on Redis's clock. Unknown before any reply. */
  deadline(start: number): number | undefined {
    return this.clockOffset === undefined ? undefined : start + this.timeout + this.clockOffset;
  }

  async run<Results extends unknown[] = []>(
    operation: Operation,
    input: object = {},
    keys: readonly string[] = [],
    payload: Argument = '',
  ): Promise<Reply<Results>> {
    const start = now();
    const allKeys = [this.recordKey, ...keys];
    const json = JSON.stringify(input);
    let loaded = true;
    for (;;) {
      const verify: boolean = !loaded || start - this.verifiedAt > VERIFY_EVERY;
      const args = [operation, verify ? 'verify' : '', json, payload];
      try {
        const results = (await (loaded
          ? this.connection.evaluate('EVALSHA', this.script.sha, allKeys, args)
          : this.connection.evaluate('EVAL', this.script.source, allKeys, args))) as unknown[];
        if (verify) this.verifiedAt = start;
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
    const epoch = state.readDoubleBE(0);
    const sequence = state.readDoubleBE(8);
    const time = state.readDoubleBE(16);
    if (state[24] === 1) this.watchedIn ??= epoch;
    if (state.length > 25) this.onRefusal(state.toString('utf8', 25));
    if (epoch === 0) this.verifiedAt = -Infinity;

    // The script ran between `start` and now, which bounds the offset. A slow reply moves it least.
    const least = time - now();
    this.clockOffset = Math.min(Math.max(this.clockOffset ?? least, least), time - start);

    const unchanged = epoch === this.epoch && sequence === this.sequence;
    const position = (unchanged && this.position) || `${epoch}:${sequence}`;
    if (epoch !== this.epoch || sequence > this.sequence) {
      [this.epoch, this.sequence, this.position] = [epoch, sequence, position];
    }
    return { results, epoch, position, time };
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
