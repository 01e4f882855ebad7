import { keyName } from '../../keys/key.js';
import { now } from '../../time/clock.js';
import { sleep } from '../../time/timeout.js';
import { ignore } from '../../util/awaitable.js';
import type { Entry, Position, Store, StoreCache } from '../store.js';
import { NO_TAGS } from '../tags.js';

const CACHE_NAME = 'nestjs-cached.deploys';
const FORMAT = 1;
/** A name stays listed at least this much longer than its entries live, since clocks may differ. */
const MARGIN_MS = 1_800_000;
/** How long a look at the list stays good, if the store has had no invalidation since. */
const TRUSTED_MS = 1000;
const MAX_ATTEMPTS = 5;
const RETRY_MS = 10;

/** One way in which a deploy names entries: by a cache name with its version, or by a class's label. */
export type DeployName = `cache ${string}` | `class ${string}`;

/** Each name with the time, in milliseconds since 1970, at which it leaves the list. */
type Names = ReadonlyMap<DeployName, number>;

/**
 * The names under which the deploys that share a store keep one method's entries. The list is itself
 * an entry in that store. Its TTL ends at once, and it lives on as a stale entry. So no process keeps
 * a local copy of it, and a claim gets the lease, which makes a change of the list atomic.
 */
export class DeployList {
  private names: Names = new Map();
  private checked: { readonly position: Position; readonly at: number } | undefined;
  private triedAt = -Infinity;
  private nextRead: Promise<void> | undefined;
  private adding: Promise<unknown> = Promise.resolve();
  private readonly storage: StoreCache;

  constructor(
    store: Store,
    private readonly method: string,
  ) {
    this.storage = listsIn(store);
  }

  /** The names of one kind, as of the last `read`. */
  known(kind: 'cache' | 'class'): string[] {
    return [...this.names.keys()]
      .filter((name) => name.startsWith(kind))
      .map((name) => name.slice(kind.length + 1));
  }

  /** The calls of one tick share a read. One that has begun may be too old for a later call. */
  read(): Promise<void> {
    return (this.nextRead ??= Promise.resolve().then(async () => {
      this.nextRead = undefined;
      this.names = namesIn(await this.storage.read(this.method));
    }));
  }

  /** Whether, as of the last `read`, the names stay listed for as long as an entry of this lifetime. */
  covers(names: readonly DeployName[], lifetime: number): boolean {
    const needed = Date.now() + lifetime + MARGIN_MS;
    return names.every((name) => (this.names.get(name) ?? 0) >= needed);
  }

  /** Reads the list again, unless it cannot have been cleared since we last did at this position. */
  async verify(position: Position): Promise<void> {
    const at = now();
    if (this.checked?.position === position && at - this.checked.at < TRUSTED_MS) return;
    await this.read();
    this.checked = { position, at };
  }

  /** Lists the names, unless they are covered. Tells whether they are listed in the end. */
  async add(names: readonly DeployName[], lifetime: number): Promise<boolean> {
    if (this.covers(names, lifetime)) return true;
    const added = this.adding.then(() => this.write(names, lifetime));
    this.adding = added.catch(ignore);
    return added;
  }

  /** As `add`, for a hit. A store that takes no writes must neither fail hits nor slow them all. */
  async tryToAdd(names: readonly DeployName[], lifetime: number): Promise<void> {
    if (now() - this.triedAt < TRUSTED_MS) return;
    this.triedAt = now();
    await this.add(names, lifetime).catch(ignore);
  }

  private async write(names: readonly DeployName[], lifetime: number): Promise<boolean> {
    const { storage, method } = this;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      if (this.covers(names, lifetime)) return true;
      const request = { tags: NO_TAGS, maxWait: TRUSTED_MS, refresh: true };
      const { entry, lease } = await storage.claim(method, request);
      this.names = namesIn(entry);
      if (lease === undefined) break;
      if (!lease.granted) {
        await sleep(RETRY_MS);
        continue;
      }
      const next = new Map(this.names);
      const until = Date.now() + lifetime + 2 * MARGIN_MS;
      for (const name of names) next.set(name, Math.max(next.get(name) ?? 0, until));
      const value = { format: FORMAT, names: [...next] };
      const grace = Math.max(...next.values()) - Date.now();
      if (await storage.commit(method, { value, ttl: 0.001, grace, tags: NO_TAGS }, lease))
        this.names = next;
      else await storage.release(method, lease);
    }
    return this.covers(names, lifetime);
  }
}

const lists = new WeakMap<Store, StoreCache>();

function listsIn(store: Store): StoreCache {
  let storage = lists.get(store);
  if (storage === undefined) {
    storage = store.cache({
      name: CACHE_NAME,
      nameOf: (key) => keyName(key, true),
      policy: 'lru',
      isolation: 'copy',
      onEvict: ignore,
    });
    lists.set(store, storage);
  }
  return storage;
}

function namesIn(entry: Entry | undefined): Names {
  const { format, names } = Object(entry?.value) as {
    format?: unknown;
    names: [DeployName, number][];
  };
  return new Map(format === FORMAT ? names.filter(([, until]) => until > Date.now()) : []);
}
