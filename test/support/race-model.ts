import type { Provider } from '@nestjs/common';
import fc from 'fast-check';
import { Cached, CachedBatch, CacheEvict, CachePut, type CacheService } from '../../lib/index.js';
import { turn, until } from './source.js';

const IDS = [0, 1, 2];
export const TTL = 60;

interface Row {
  id: number;
  version: number;
}

/** Rows with version numbers. A query reads at once, and answers when a later step lets it. */
class Database {
  readonly versions = IDS.map(() => 0);
  readonly waiting: ((fails: boolean) => void)[] = [];

  read(id: number): Promise<Row> {
    return this.slowly({ id, version: this.versions[id] });
  }

  slowly<T>(value: T): Promise<T> {
    return new Promise((resolve, reject) => {
      this.waiting.push((fails) => (fails ? reject(new QueryError()) : resolve(value)));
    });
  }
}

class QueryError extends Error {}

const stale = { staleWhileRevalidate: TTL, staleIfError: { for: 4 * TTL, retryAfter: 5 } };

class Rows {
  database!: Database;

  @Cached({ ttl: TTL, max: 2, maxWait: TTL, tags: (id) => `row:${id}`, ...stale })
  async tagged(id: number) {
    return this.database.read(id);
  }

  @Cached({ ttl: TTL, resultTags: (row) => `row:${row.id}`, refreshAhead: 0.5, staleIfSlow: 5 })
  late(id: number) {
    return this.database.read(id);
  }

  @Cached({ ttl: '1h' })
  async outer(id: number) {
    return this.database.slowly(await this.tagged(id));
  }

  @CachedBatch({ method: 'tagged', id: (row) => row.id })
  async batch(ids: number[]) {
    return this.database.slowly(ids.map((id) => ({ id, version: this.database.versions[id] })));
  }

  @CachePut({ method: 'tagged', args: (id) => [id] })
  async put(id: number) {
    await this.database.slowly(undefined);
    return this.database.slowly({ id, version: ++this.database.versions[id] });
  }

  @CacheEvict({ method: 'tagged', args: (id) => [id] }) async evictArgs(_id: number) {}
  @CacheEvict({ method: 'tagged' }) async evictMethod() {}
  @CacheEvict({ tags: (id) => `row:${id}` }) async evictTags(_id: number) {}
  @CacheEvict({ keys: (id) => `row${id}` }) async evictKeys(_id: number) {}
}

interface Member {
  rows: Rows;
  cache: CacheService;
}

type Place = 'tagged' | 'late' | 'outer' | 'plain';
const PLACES: Place[] = ['tagged', 'late', 'outer', 'plain'];
type Action<T> = (member: Member, id: number) => Promise<T>;

const READS: Record<string, [Place, Action<Row | Row[]>]> = {
  tagged: ['tagged', ({ rows }, id) => rows.tagged(id)],
  batch: ['tagged', ({ rows }, id) => rows.batch([id, (id + 1) % IDS.length])],
  refresh: ['tagged', ({ rows, cache }, id) => cache.of(rows, 'tagged').refresh(id)],
  late: ['late', ({ rows }, id) => rows.late(id)],
  outer: ['outer', ({ rows }, id) => rows.outer(id)],
  plain: [
    'plain',
    ({ rows, cache }, id) =>
      cache.getOrLoad(`row${id}`, () => rows.database.read(id), { tags: `row:${id}` }),
  ],
};

/** Each way to invalidate, with the places that it makes a promise for. */
const INVALIDATIONS: Record<string, [Place[], Action<unknown>]> = {
  evictArgs: [['tagged', 'outer'], ({ rows }, id) => rows.evictArgs(id)],
  evictMethod: [['tagged', 'outer'], ({ rows }) => rows.evictMethod()],
  evictTags: [PLACES, ({ rows }, id) => rows.evictTags(id)],
  evictKeys: [['plain'], ({ rows }, id) => rows.evictKeys(id)],
  invalidate: [['late'], ({ rows, cache }, id) => cache.of(rows, 'late').invalidate(id)],
  clearMethod: [
    ['outer'],
    async ({ rows, cache }) => {
      await cache.of(rows, 'tagged').clear();
      await cache.of(rows, 'outer').clear();
    },
  ],
  invalidateTags: [PLACES, ({ cache }, id) => cache.invalidateTags(`row:${id}`)],
  delete: [['plain'], ({ cache }, id) => cache.delete(`row${id}`)],
  clear: [PLACES, ({ cache }) => cache.clear()],
};

const where = { member: fc.nat(3), id: fc.constantFrom(...IDS) };
const step = fc.oneof(
  { weight: 8, arbitrary: fc.record({ ...where, read: fc.constantFrom(...Object.keys(READS)) }) },
  {
    weight: 8,
    arbitrary: fc.record({ finish: fc.nat(7), fails: fc.nat(5).map((roll) => roll === 3) }),
  },
  {
    weight: 4,
    arbitrary: fc.record({
      ...where,
      invalidate: fc.constantFrom(...Object.keys(INVALIDATIONS)),
      waits: fc.boolean(),
    }),
  },
  { weight: 2, arbitrary: fc.record({ ...where, put: fc.constant(true) }) },
  { weight: 1, arbitrary: fc.record({ ...where, set: fc.constant(true) }) },
  { weight: 1, arbitrary: fc.record({ wait: fc.integer({ min: 1, max: TTL }) }) },
);

export interface World {
  /** Starts an application, with `cascade`, on the store. */
  start(providers: Provider[]): Promise<{ get(type: typeof Rows): Rows; cache: CacheService }>;
  members: number;
  /** Moves the store's clock on. */
  wait(ms: number): Promise<unknown>;
}

/**
 * Interleaves calls, slow and failing loads, puts, batches, invalidations and steps of the clock.
 * It returns every breach of the promise that no call or entry is older than the last invalidation
 * that had been awaited when it began, and how much it has seen.
 */
export async function race(world: World, seed: number, steps: number) {
  const database = new Database();
  const members: Member[] = [];
  while (members.length < world.members) {
    const app = await world.start([Rows]);
    members.push({ rows: Object.assign(app.get(Rows), { database }), cache: app.cache });
  }
  const floors = Object.fromEntries(PLACES.map((place) => [place, IDS.map(() => 0)]));
  const breaches: string[] = [];
  const running = new Set<Promise<unknown>>();
  let position = 0;

  const background = (work: Promise<unknown>) => {
    const done = work
      .catch(
        (error: unknown) =>
          error instanceof QueryError || breaches.push(`step ${position}: ${String(error)}`),
      )
      .finally(() => running.delete(done));
    running.add(done);
    return done;
  };
  const raise = (places: Place[], id: number, version: number) => {
    for (const place of places) floors[place][id] = Math.max(floors[place][id], version);
  };
  const check = async (
    place: Place,
    label: string,
    read: () => Promise<Row | Row[] | undefined>,
  ) => {
    const [floor, began] = [[...floors[place]], position];
    for (const { id, version } of [(await read()) ?? []].flat()) {
      if (version < floor[id])
        breaches.push(`step ${began}: ${label}(${id}) gave ${version} after ${floor[id]}`);
    }
  };
  const checkEntries = ({ rows, cache }: Member) =>
    PLACES.flatMap((place) =>
      IDS.map((id) =>
        check(place, `the entry of ${place}`, async () => {
          const entry =
            place === 'plain' ? cache.inspect<Row>(`row${id}`) : cache.of(rows, place).inspect(id);
          return (await entry)?.value;
        }),
      ),
    );

  for (const next of fc.sample(step, { seed, numRuns: steps, unbiased: true })) {
    position++;
    if ('finish' in next) {
      database.waiting.splice(next.finish % (database.waiting.length || 1), 1)[0]?.(next.fails);
    } else if ('wait' in next) {
      await world.wait(next.wait);
    } else {
      const { id } = next;
      const member = members[next.member % members.length];
      if ('read' in next) {
        const [place, read] = READS[next.read];
        background(check(place, next.read, () => read(member, id)));
      } else if ('put' in next) {
        background(
          member.rows.put(id).then(({ version }) => raise(['tagged', 'outer'], id, version)),
        );
      } else if ('set' in next) {
        const row = { id, version: ++database.versions[id] };
        await member.cache.set(`row${id}`, row, { tags: `row:${id}` });
        raise(['plain'], id, row.version);
      } else {
        const [places, invalidate] = INVALIDATIONS[next.invalidate];
        const version = ++database.versions[id];
        const done = background(invalidate(member, id).then(() => raise(places, id, version)));
        if (next.waits) await done;
      }
    }
    await turn();
    await Promise.all(checkEntries(members[position % members.length]));
  }

  await until(async () => {
    for (const finish of database.waiting.splice(0)) finish(false);
    await world.wait(1);
    return running.size === 0;
  });
  const seen = (name: 'hits' | 'shared' | 'loadFailures') =>
    members.reduce((sum, { cache }) => sum + cache.stats()[name], 0);
  return { breaches, hits: seen('hits'), shared: seen('shared'), failures: seen('loadFailures') };
}
