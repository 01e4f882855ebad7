import { ExpiringMap } from '../expiring-map/expiring-map.js';
import type { Key } from '../keys/key.js';
import { LONGEST_TIMEOUT, now } from '../time/clock.js';
import { after, attempt } from './awaitable.js';
import type { Cache } from './cache.js';
import type { Call } from './call.js';
import { messageOf } from './errors.js';
import { abortOf } from './loading/abort.js';
import { slowWindow } from './loading/write.js';
import type { Rules } from './options/rules.js';
import { isAnswerError, isOutage } from './outage.js';
import type { Awaitable, Claim, Entry, EntryInfo, Lease } from './store.js';

const RETRY_AFTER = 1000;
const MOST_RESTING = 10_000;
/** A source that is down fails every refresh, so a cache logs no more often than this. */
const QUIET_TIME = 10_000;

/** When one cache answers from a stale entry, and when it refreshes an entry in the background. */
export class Freshness {
  /** The keys whose load failed a moment ago, and is not tried again yet. */
  private resting: ExpiringMap<Key, true> | undefined;
  private readonly refreshing = new Set<Key>();
  private loggedAt = -Infinity;

  constructor(private readonly cache: Cache) {}

  /** `refreshAhead`, for a call that has a hit. */
  refreshIfDue(call: Call, entry: EntryInfo): void {
    const { key, rules } = call.target;
    if (!isDue(entry, rules) || this.refreshing.has(key) || this.resting?.has(key)) return;
    this.refreshing.add(key);
    const refresh = async (): Promise<void> => {
      const claim = await this.cache.claim(call, true);
      await this.refresh(call, claim, claim.entry === undefined || isDue(claim.entry, rules));
    };
    this.cache.engine.track(refresh().finally(() => this.refreshing.delete(key)));
  }

  /** Answers a call that found a stale entry. */
  answer(call: Call, entry: Entry, lease: Lease | undefined): Awaitable<unknown> {
    const { key, rules } = call.target;
    const staleFor = -entry.ttl;
    const resting = this.resting?.has(key) === true;
    if (staleFor < rules.staleWhileRevalidate || (resting && staleFor < errorWindow(rules))) {
      this.cache.engine.track(this.refresh(call, { entry, lease }, !resting));
      return this.useStale(call, entry);
    }
    const result = attempt(
      () => this.cache.loads.run(call, { entry, lease }),
      (error) => this.recover(call, error),
    );
    const coversSlow = staleFor < slowWindow(rules, entry.age + entry.ttl);
    return coversSlow && result instanceof Promise ? this.unlessSlow(call, result) : result;
  }

  private async refresh(call: Call, claim: Claim, wanted: boolean): Promise<void> {
    const { lease } = claim;
    if (!lease?.granted) return;
    const { key, rules } = call.target;
    if (!wanted) return this.cache.entries.release(key, lease);
    // The caller gets its answer first, also from a synchronous method.
    await Promise.resolve();
    try {
      await this.cache.loads.enter(call, claim, true, 0);
    } catch (error) {
      if (abortOf(call.target.args, error) === 'certain') return;
      this.log(error);
      if (isOutage(error, rules, this.cache.meter)) this.rest(key, rules);
      // The flight has dropped the entry for a 404. No other error may repeat on every call either.
      else if (!isAnswerError(error)) await this.cache.drop(key);
    }
  }

  /** `staleIfError`. The entry is read again, since it may have been invalidated during the load. */
  private recover(call: Call, error: unknown): Awaitable<unknown> {
    const { key, rules } = call.target;
    if (!rules.staleIfError || !isOutage(error, rules, this.cache.meter)) throw error;
    if (abortOf(call.target.args, error) === 'certain') throw error;
    return after(this.cache.entries.read(key), (entry) => {
      if (entry === undefined || -entry.ttl >= errorWindow(rules)) throw error;
      this.log(error);
      this.rest(key, rules);
      return this.useStale(call, entry);
    });
  }

  /** `staleIfSlow`. */
  private unlessSlow(call: Call, result: Promise<unknown>): Promise<unknown> {
    const { key, rules } = call.target;
    return new Promise((resolve, reject) => {
      let settled = false;
      const giveUp = (entry: Entry | undefined): void => {
        if (settled || entry === undefined) return;
        resolve(this.useStale(call, entry));
        this.cache.engine.track(result.catch((error: unknown) => this.log(error)));
      };
      const timer = setTimeout(
        () => void after(this.cache.entries.read(key), giveUp),
        Math.min(rules.staleIfSlow?.wait ?? 0, LONGEST_TIMEOUT),
      );
      void result.then(resolve, reject).then(() => {
        settled = true;
        clearTimeout(timer);
      });
    });
  }

  private useStale(call: Call, entry: Entry): unknown {
    this.cache.meter.answered('stale', call.target.key);
    return this.cache.use(call, entry);
  }

  private rest(key: Key, rules: Rules): void {
    this.resting ??= new ExpiringMap({ max: MOST_RESTING });
    this.resting.set(key, true, { ttl: rules.staleIfError?.retryAfter ?? RETRY_AFTER });
  }

  private log(error: unknown): void {
    if (now() - this.loggedAt < QUIET_TIME) return;
    this.loggedAt = now();
    this.cache.engine.monitor.log.warn(
      `${this.cache.meter.cache} could not refresh an entry, and no caller saw the error: ${messageOf(error)}`,
    );
  }
}

function isDue({ age, ttl }: EntryInfo, { refreshAhead }: Rules): boolean {
  return refreshAhead > 0 && age >= (age + ttl) * refreshAhead;
}

function errorWindow(rules: Rules): number {
  return rules.staleIfError?.for ?? 0;
}
