import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { exec } from 'node:child_process';
import { promisify } from 'node:util';
import pg from 'pg';
import { type PostgresServer, runSql, startPostgres } from '../support/postgres.js';
import { eventually, type RedisServer, startRedis } from '../support/redis.js';
import { root, type RunningApp, startApp, stopApps } from './running-app.js';

const START_TIMEOUT = 120_000;

beforeAll(() => promisify(exec)('npm run build:sample', { cwd: root }), START_TIMEOUT);

describe('the sample app on its embedded database', () => {
  let app: RunningApp;

  beforeAll(async () => {
    app = await startApp();
  }, START_TIMEOUT);
  afterAll(stopApps);

  it('listens on loopback', () => {
    expect(new URL(app.origin).hostname).toBe('127.0.0.1');
  });

  it('serves the inspector', async () => {
    expect(await (await fetch(`${app.origin}/_cache`)).text()).toContain('<title>Cache inspector');
  });

  it('answers a search with a miss, then with an equal hit', async () => {
    const first = await app.nearest('lat=48.85&lng=2.35');
    const second = await app.nearest('lat=48.85&lng=2.35');

    expect(first).toMatchObject({ status: 200, cache: 'MISS' });
    expect(first.body).toHaveLength(5);
    expect(first.body).toContainEqual(expect.objectContaining({ name: 'Paris', country: 'FR' }));
    expect(second).toEqual({ ...first, cache: 'HIT' });
  });

  it('finds a new place in a search that was cached before it was added', async () => {
    await app.nearest('lat=30&lng=-40');
    const added = await app.add('Atlantis', 30, -40);
    const { cache, body } = await app.nearest('lat=30&lng=-40');

    expect(added.status).toBe(201);
    expect(cache).toBe('MISS');
    expect(body[0]).toMatchObject({ name: 'Atlantis', distanceKm: 0 });
  });

  it("keeps a country's list while other countries get new places", async () => {
    const first = await app.newestIn('IS');
    await app.add('Lugdunum', 45.76, 4.84, 'FR');
    expect(await app.newestIn('IS')).toEqual({ ...first, cache: 'HIT' });

    await app.add('Thule', 66, -18, 'IS');
    const { cache, body } = await app.newestIn('IS');
    expect([cache, body[0].name, body.length]).toEqual(['MISS', 'Thule', 20]);
    expect(await app.newestIn('Iceland')).toMatchObject({ status: 400 });
  });

  it('goes on after a query has failed', async () => {
    // So small a distance from the equator underflows in Postgres.
    const queries = ['lat=1e-200&lng=0', 'lat=7&lng=7'];
    const answers = await Promise.all(queries.map((query) => app.nearest(query)));

    expect(answers).toMatchObject([{ status: 500 }, { status: 200 }]);
    expect(await app.nearest('lat=8&lng=8')).toMatchObject({ status: 200 });
  });

  it("reports the cached method's statistics", async () => {
    await app.nearest('lat=0&lng=0');
    const response = await fetch(`${app.origin}/stats`);

    expect(await response.text()).toContain('CitiesService.nearest');
  });

  it.each([
    'lat=48.85',
    'lat=&lng=2',
    'lat=north&lng=2',
    'lat=91&lng=2',
    'lat=1&lat=2&lng=2',
    'lat=1&lng=2&limit=0',
  ])('refuses ?%s with a 400', async (query) => {
    expect(await app.nearest(query)).toMatchObject({ status: 400 });
  });

  it('says once what a missing parameter must be', async () => {
    const { body } = await app.nearest('lng=2');

    expect(body).toMatchObject({ message: ['lat must be a number from -90 to 90'] });
  });
});

describe('the sample app at DATABASE_URL', () => {
  const OWN_CITIES = `
    CREATE TABLE cities (id serial, name text, country text, lat float8, lng float8, note text);
    INSERT INTO cities (name, country, lat, lng, note) VALUES ('Ys', 'FR', 48, -4, 'private')`;
  let postgres: PostgresServer;

  beforeAll(async () => {
    postgres = await startPostgres();
  }, START_TIMEOUT);
  afterAll(() => postgres.stop());

  describe('in one process', () => {
    afterEach(stopApps);

    it('serves the places that it finds, and follows a write', async () => {
      const app = await startApp({ DATABASE_URL: await postgres.createDatabase(OWN_CITIES) });
      const ys = { id: 1, name: 'Ys', country: 'FR', lat: 48, lng: -4, distanceKm: 0 };

      expect(await app.nearest('lat=48&lng=-4')).toEqual({
        status: 200,
        cache: 'MISS',
        body: [ys],
      });
      expect(await app.nearest('lat=48&lng=-4')).toEqual({ status: 200, cache: 'HIT', body: [ys] });
      await app.add('Atlantis', 30, -40);
      expect((await app.nearest('lat=48&lng=-4')).body).toMatchObject([ys, { name: 'Atlantis' }]);
    });

    it('goes on after the database has closed its connections', async () => {
      const DATABASE_URL = await postgres.createDatabase(OWN_CITIES);
      const app = await startApp({ DATABASE_URL });
      await app.nearest('lat=1&lng=1');
      await runSql(
        DATABASE_URL,
        `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
         WHERE datname = current_database() AND pid <> pg_backend_pid()`,
      );
      await eventually(() => expect(app.log()).toContain('Lost an idle connection'));

      expect((await app.nearest('lat=2&lng=2')).body).toMatchObject([{ name: 'Ys' }]);
    });

    it("does not start on another application's table, and leaves it alone", async () => {
      const DATABASE_URL = await postgres.createDatabase(
        `CREATE TABLE cities AS SELECT 'Ys' AS title`,
      );

      await expect(startApp({ DATABASE_URL })).rejects.toThrow(/Check DATABASE_URL.*column "id"/s);
      expect(await rowsOf(DATABASE_URL, 'TABLE cities')).toEqual([{ title: 'Ys' }]);
    });
  });

  describe('in two processes that start at once, with Redis', () => {
    let redis: RedisServer;
    let DATABASE_URL: string;
    let apps: RunningApp[];

    beforeAll(async () => {
      redis = await startRedis();
      DATABASE_URL = await postgres.createDatabase();
      const env = { DATABASE_URL, REDIS_URL: redis.url };
      apps = await Promise.all([startApp(env), startApp(env)]);
    }, START_TIMEOUT);
    afterAll(async () => {
      await stopApps();
      await redis.stop();
    });

    it('loads the places once', async () => {
      const count = `SELECT count(*)::int FROM cities WHERE name NOT LIKE 'Atlantis _'`;

      expect(await rowsOf(DATABASE_URL, count)).toEqual([{ count: 171_075 }]);
      expect(apps.filter((app) => app.log().includes('from GeoNames'))).toHaveLength(1);
    });

    it.each([0, 1])(
      'shares entries, and a write in process %i reaches the other',
      async (index) => {
        const [writer, reader] = [apps[index], apps[1 - index]];
        const query = `lat=${30 + index}&lng=-40`;
        // On a busy machine, a call to Redis may miss its deadline and so store nothing.
        await eventually(async () => {
          const stored = await writer.nearest(query);
          expect(await reader.nearest(query)).toEqual({ ...stored, cache: 'HIT' });
        });

        await writer.add(`Atlantis ${index}`, 30 + index, -40);

        const { body } = await reader.nearest(query);
        expect(body[0]).toMatchObject({ name: `Atlantis ${index}`, distanceKm: 0 });
      },
    );
  });
});

async function rowsOf(url: string, sql: string): Promise<unknown[]> {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(sql)).rows;
  } finally {
    await client.end();
  }
}
