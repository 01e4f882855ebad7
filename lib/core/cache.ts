import { type Key, keyName } from '../keys/key.js';
import { handOut, Snapshot } from '../values/isolation.js';
import { sharingOf } from '../values/sharing.js';
import { UnstorableValueError } from '../values/unstorable.js';
import { Addressing } from './addressing.js';
import { after, attempt } from './awaitable.js';
import { type Call, type Target, Uncached } from './call.js';
import type { Engine } from './engine.js';
import { CacheUnavailableError } from './errors.js';
import { Freshness } from './freshness.js';
import { refused } from './loading/landing.js';
import { Loads } from './loading/loads.js';
import { writeOf } from './loading/write.js';
import type { Meter } from './observing/meter.js';
import type { OpenStore } from './open-store.js';
import type { Rules } from './options/rules.js';
import type { Awaitable, CacheSpec, Claim, Entry, Position, StoreCache, Write } from './store.js';
import { cacheTag, keyTag } from './tags.js';

export const MISS = Symbol.for('nestjs-cached.miss');

export interface CacheDefinition extends Pick<CacheSpec, 'name' | 'budget' | 'transient'> {
  readonly type: 'method' | 'route' | 'entries';
  /** Its limits come from here. Each call brings rules of its own for everything else. */
  readonly rules: Rules;
  /** Its keys are names that the user chose, not arguments, so a store shows them. */
  readonly readableKeys?: boolean;
}

/** The invalidations known so far: this process's own, and those that it has heard of from the store. */
export interface Mark {
  readonly epoch: number;
  readonly position: Position | undefined;
}

/** The entries of one method, route or name in one store, and the read path over them. */
export class Cache {
  readonly entries: StoreCache;
  /** A key as a shared store shows it. */
  readonly nameOf: (key: Key) => string;
  /** With `cascade`, whether a load has read from another cache. Unknown before the first load. */
  isNested: boolean | undefined;
  readonly addressing = new Addressing(this);
  readonly loads = new Loads(this);
  private readonly freshness = new Freshness(this);

  constructor(
    readonly definition: CacheDefinition,
    readonly store: OpenStore,
    readonly meter: Meter,
    readonly engine: Engine,
  ) {
    const { name, budget, transient, rules } = definition;
    const { max, maxBytes, sizeOf, policy, isolation } = rules;
    const readable = definition.readableKeys === true || engine.settings.readableKeys;
    this.nameOf = (key) => keyName(key, readable);
    const spec: CacheSpec = {
      ...{ name, budget, transient, max, maxBytes, sizeOf, policy, isolation },
      nameOf: this.nameOf,
      onEvict: (count) => meter.evicted(count),
    };
    this.entries = store.cache(spec, () => meter.storeFailed());
  }

  /** A hit from process memory, or `MISS`. It is for a call that `Addressing.allowsInstant`. */
  instant(key: Key, asPromise: boolean): unknown {
    const found = this.entries.instant?.(key);
    if (found === undefined) return MISS;
    this.meter.hit(key);
    if (!asPromise) return handOut(found.held);
    if (found.promise !== undefined) return found.promise;
    if (found.held instanceof Snapshot) return Promise.resolve(found.held.copy());
    return (found.promise = Promise.resolve(found.held));
  }

  /** The read path: look up, judge freshness, load once, store. It is synchronous where it can be. */
  read(call: Call): Awaitable<unknown> {
    if (this.loads.isInside(call.target.key)) return loadUncached(call);
    this.addressing.link(call.target);
    return after(this.claim(call), (claim) => this.answer(call, claim));
  }

  /** As `read`, with all loads started in one tick. A call without a target just loads. */
  async readMany(
    calls: readonly (Omit<Call, 'target'> & { target?: Target })[],
  ): Promise<unknown[]> {
    const claims = await Promise.all(
      calls.map(async (call) => {
        if (call.target === undefined || this.loads.isInside(call.target.key)) return undefined;
        this.addressing.link(call.target);
        return this.claim(call as Call);
      }),
    );
    return Promise.all(
      claims.map((claim, index) =>
        claim ? this.answer(calls[index] as Call, claim) : loadUncached(calls[index]),
      ),
    );
  }

  private answer(call: Call, claim: Claim): Awaitable<unknown> {
    const { entry, lease } = claim;
    if (entry === undefined) return this.loads.run(call, claim);
    if (entry.ttl <= 0) return this.freshness.answer(call, entry, lease);
    this.meter.hit(call.target.key);
    this.freshness.refreshIfDue(call, entry);
    return this.use(call, entry);
  }

  claim({ target, since }: Call, refresh = false): Awaitable<Claim> {
    const { key, tags, rules } = target;
    return this.entries.claim(key, { tags, maxWait: rules.maxWait, refresh, since });
  }

  use(call: Pick<Call, 'target' | 'answeredBy'>, entry: Entry): unknown {
    call.target.parent?.add(entry.tags, entry.ttl);
    call.answeredBy?.(entry);
    return entry.value;
  }

  /** Loads, although the entry may be fresh. */
  refresh(call: Call): Awaitable<unknown> {
    return after(this.claim(call, true), (claim) => this.loads.enter(call, claim, false, 0));
  }

  mark(key: Key): Mark {
    return { epoch: this.engine.epoch, position: this.entries.position(key) };
  }

  /** Takes in a load that is running. It is stored only if its key has not changed `since`. */
  adopt(call: Call, mark: Mark): Awaitable<unknown> {
    this.addressing.link(call.target);
    const claim = call.since === undefined ? {} : this.claim(call, true);
    return after<Claim, unknown>(claim, (found) => this.loads.adopt(call, found, mark));
  }

  /** Invalidates the entry, and stores the value if it can be and the key is as it was at `since`. */
  set(target: Target, value: unknown, since?: Position): Awaitable<void> {
    const { key } = target;
    const replaced = attempt(
      () => {
        const write = this.writeFor(target, value);
        return write ? this.entries.set(key, write, since) : this.entries.delete(key);
      },
      (error) => {
        if (error instanceof CacheUnavailableError) throw error;
        refused(error, this.meter);
        return this.entries.delete(key);
      },
    );
    return this.changed(() => keyTag(this.definition.name, key), replaced);
  }

  /** Stores the value only if there is no fresh entry. A value that cannot be stored is an error. */
  async add(target: Target, value: unknown): Promise<boolean> {
    const write = this.writeFor(target, value);
    if (write === undefined || !(await this.entries.add(target.key, write))) return false;
    await this.changed(() => keyTag(this.definition.name, target.key), undefined);
    return true;
  }

  /** Invalidates one entry. */
  drop(key: Key): Awaitable<void> {
    this.meter.invalidated(key);
    return this.changed(() => keyTag(this.definition.name, key), this.entries.delete(key));
  }

  /** Invalidates the entry of a key, given without its partition, for every tenant. */
  dropEverywhere(key: Key): Awaitable<void> {
    this.meter.invalidated(key);
    return this.spread(keyTag(this.definition.name, key), this.entries.delete(key));
  }

  clear(): Awaitable<void> {
    this.meter.invalidated();
    return this.changed(() => cacheTag(this.definition.name), this.entries.clear());
  }

  /** Throws an `UnstorableValueError` for a value that only its own caller may have. */
  private writeFor(target: Target, value: unknown): Write | undefined {
    const { refusal, sharedType } = sharingOf(value, target.rules.isolation);
    if (refusal !== undefined) throw new UnstorableValueError(refusal);
    const write = writeOf(target, value, this.meter);
    if (write && sharedType !== undefined && !this.store.shared)
      this.meter.sharedObject(sharedType);
    return write;
  }

  /** Passes an invalidation on to the entries built from this cache, and to other instances' own. */
  private changed(tag: () => string, done: Awaitable<void>): Awaitable<void> {
    this.engine.epoch++;
    return this.engine.settings.cascade || this.definition.transient
      ? this.spread(tag(), done)
      : done;
  }

  private spread(tag: string, done: Awaitable<void>): Awaitable<void> {
    return this.engine.spread([tag], done, this.engine.settings.cascade ? undefined : this.store);
  }
}

function loadUncached(call: Pick<Call, 'load'>): Awaitable<unknown> {
  return after(call.load(false), (result) => Uncached.unwrap(result));
}
