import { describe, expect, it } from '@jest/globals';
import DataLoader from 'dataloader';
import { defer, firstValueFrom, map, type Observable } from 'rxjs';
import { Cached, CachedBatch, dependsOn } from '../../lib/index.js';
import { tableViews } from '../../lib/inspector/report/tables.js';
import { CACHE_HOST, type CacheHost } from '../../lib/module/binding/cache-host.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { eventually } from '../support/redis.js';
import { usePostgres } from './harness.js';

const { startReader, serve, logs } = usePostgres();

const rename = (id: number, name = 'New') => `update users set name = '${name}' where id = ${id}`;

describe.each(useMemoryAndRedis())('on %s', (_, newStore) => {
  async function start() {
    const { pool, run } = await startReader();
    const names = async (ids: readonly number[]) => {
      const { rows } = await pool.query('select id, name from users where id = any($1)', [ids]);
      return ids.map((id) => rows.find((row) => row.id === id)?.name as string);
    };
    const loader = new DataLoader(names, { cache: false });
    class Users {
      loads = 0;

      @Cached()
      async name(id: number) {
        this.loads++;
        return (await names([id]))[0];
      }

      @CachedBatch({ method: 'name' })
      async names(ids: number[]) {
        return names(ids);
      }

      @Cached()
      async greeting(id: number) {
        return `Hi ${await this.name(id)}`;
      }

      @Cached()
      stream(id: number): Observable<string> {
        return defer(() => names([id])).pipe(map(([name]) => name));
      }

      @Cached()
      async viaLoader(id: number) {
        return loader.load(id);
      }

      @Cached()
      async byline(id: number) {
        const { rows } = await pool.query('select author from articles where id = $1', [id]);
        return known.get(rows[0].author) ?? (await names([rows[0].author]))[0];
      }

      @Cached()
      async nameOrKnown(id: number) {
        return known.get(id) ?? (await names([id]))[0];
      }

      @Cached({ ttl: '20ms', staleWhileRevalidate: '1h' })
      async briefName(id: number) {
        return known.get(id) ?? (await names([id]))[0];
      }

      @Cached()
      async title(id: number) {
        this.loads++;
        return `Dr ${await this.nameOrKnown(id)}`;
      }

      @Cached({ tags: 'mine' })
      async tagged(id: number) {
        dependsOn('rates');
        this.loads++;
        return (await names([id]))[0];
      }

      @Cached()
      async pure(n: number) {
        this.loads++;
        return n * 2;
      }
    }
    const known = new Map<number, string>();
    return { ...(await serve(Users, { store: newStore() })), run, names, loader, known };
  }

  it('an entry that was built on a hit follows its rows', async () => {
    const { service, run } = await start();
    await service.name(1);
    await service.greeting(1);
    await run(rename(1));
    expect(await service.greeting(1)).toBe('Hi New');
  });

  it('batches, Observables and getOrLoad follow their rows', async () => {
    const { service, run, cache, names } = await start();
    const readAll = async () => [
      (await service.names([1, 2]))[0],
      await service.name(1),
      await firstValueFrom(service.stream(1)),
      await cache.getOrLoad('ann', async () => (await names([1]))[0]),
    ];
    await readAll();
    await run(rename(1));
    expect(await readAll()).toEqual(Array(4).fill('New'));
    expect(logs.warn).toEqual([]);
  });

  it('what does not read the database is cached beside what does', async () => {
    const { service, run, cache, names } = await start();
    let loads = 0;
    await cache.getOrLoad('ann', () => names([1]));
    for (const name of ['A', 'B']) {
      await run(rename(1, name));
      await service.pure(1);
      await cache.getOrLoad('other', async () => ++loads);
    }
    expect([service.loads, loads]).toEqual([1, 1]);
    expect(logs.warn).toEqual([]);
  });

  it('a load whose statement a DataLoader sent for another load is not stored', async () => {
    const { service, run } = await start();
    const readAll = () => Promise.all([1, 2, 3].map((id) => service.viaLoader(id)));
    await readAll();
    await run(rename(3));
    expect(await readAll()).toEqual(['Ann', 'Bob', 'New']);
    expect(logs.warn).toEqual([expect.stringMatching(/viaLoader is not cached.*DataLoader/)]);
  });

  it('nor one whose statement it sent for an uncached caller', async () => {
    const { service, run, loader } = await start();
    const read = async () => (await Promise.all([loader.load(1), service.viaLoader(2)]))[1];
    await read();
    await run(rename(2));
    expect(await read()).toBe('New');
  });

  it('a load that shows only some of its usual tables depends on the others too', async () => {
    const { service, run, known } = await start();
    await service.byline(1);
    known.set(2, 'Bob');
    await service.byline(2);
    known.clear();
    await run(rename(2));
    expect(await service.byline(2)).toBe('New');
  });

  it('a load that returns early is not stored, and what is built on it follows its tables', async () => {
    const { service, run, known } = await start();
    await service.nameOrKnown(1);
    known.set(2, 'Bob');
    await service.title(2);
    await service.title(2);
    expect(service.loads).toBe(1);
    known.clear();
    expect(await service.nameOrKnown(2)).toBe('Bob');
    await run(rename(2));
    expect(await service.title(2)).toBe('Dr New');
    expect(logs.warn).toEqual([]);
  });

  it('a refresh that returns early still ends the stale entry', async () => {
    const { service, known } = await start();
    expect(await service.briefName(2)).toBe('Bob');
    known.set(2, 'Robert');
    await eventually(async () => expect(await service.briefName(2)).toBe('Robert'));
  });

  it('written tags and dependsOn work beside the rows', async () => {
    const { service, run, cache } = await start();
    await service.tagged(1);
    for (const change of [
      () => cache.invalidateTags('mine'),
      () => cache.invalidateTags('rates'),
      () => run(rename(1)),
    ]) {
      await change();
      await service.tagged(1);
      await service.tagged(1);
    }
    expect(service.loads).toBe(4);
  });

  it('tells the inspector which tables a cache follows, and whose writes cost it most', async () => {
    const { service, run, app, cache } = await start();
    const { follower } = app.get<CacheHost>(CACHE_HOST).engine.settings;
    follower?.trackTables();
    for (const sql of [
      rename(1, 'A'),
      rename(1, 'B'),
      rename(2),
      'update articles set author = author',
      '',
    ]) {
      await service.byline(1);
      await run(sql);
    }
    const { missCauses } = cache.stats().caches['Users.byline'];
    expect(tableViews(follower?.tablesOf('Users.byline') ?? [], missCauses)).toEqual([
      { name: expect.stringMatching(/\.public\.users$/), byRow: true, reloads: 2 },
      { name: expect.stringMatching(/\.public\.articles$/), byRow: true, reloads: 1 },
    ]);
  });
});
