import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { exec, spawn, type ChildProcessByStdio } from 'node:child_process';
import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { promisify } from 'node:util';

const cwd = new URL('../..', import.meta.url);

let app: ChildProcessByStdio<null, Readable, null> | undefined;
let origin: string;

function printedAddress(output: Readable): Promise<string> {
  let printed = '';
  return new Promise((resolve, reject) => {
    output.on('end', () => reject(new Error(`The sample app stopped:\n${printed}`)));
    output.on('data', (chunk) => {
      printed += chunk;
      const address = /curl -i "(http:[^"]+)\/cities/.exec(printed);
      if (address) resolve(address[1]);
    });
  });
}

async function nearest(query: string) {
  const response = await fetch(`${origin}/cities/nearest?${query}`);
  return {
    status: response.status,
    cache: response.headers.get('x-cache'),
    body: (await response.json()) as { name: string; country: string }[],
  };
}

beforeAll(async () => {
  await promisify(exec)('npm run build:sample', { cwd });
  app = spawn(process.execPath, ['sample-app/dist/main.js'], {
    cwd,
    env: {
      ...process.env,
      PORT: '0',
      HOST: undefined,
      REDIS_URL: undefined,
      INSPECTOR_PASSWORD: undefined,
    },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  origin = await printedAddress(app.stdout);
}, 120_000);

afterAll(async () => {
  if (app?.kill()) await once(app, 'exit');
});

describe('the sample app', () => {
  it('listens on loopback', () => {
    expect(new URL(origin).hostname).toBe('127.0.0.1');
  });

  it('serves the inspector', async () => {
    expect(await (await fetch(`${origin}/_cache`)).text()).toContain('<title>Cache inspector');
  });

  it('answers a search with a miss, then with an equal hit', async () => {
    const first = await nearest('lat=48.85&lng=2.35');
    const second = await nearest('lat=48.85&lng=2.35');

    expect(first).toMatchObject({ status: 200, cache: 'MISS' });
    expect(first.body).toHaveLength(5);
    expect(first.body).toContainEqual(expect.objectContaining({ name: 'Paris', country: 'FR' }));
    expect(second).toEqual({ ...first, cache: 'HIT' });
  });

  it('finds a new place in a search that was cached before it was added', async () => {
    await nearest('lat=30&lng=-40');
    const added = await fetch(`${origin}/cities`, {
      method: 'POST',
      body: new URLSearchParams({ name: 'Atlantis', country: 'PT', lat: '30', lng: '-40' }),
    });
    const { cache, body } = await nearest('lat=30&lng=-40');

    expect(added.status).toBe(201);
    expect(cache).toBe('MISS');
    expect(body[0]).toMatchObject({ name: 'Atlantis', distanceKm: 0 });
  });

  it("reports the cached method's statistics", async () => {
    await nearest('lat=0&lng=0');
    const response = await fetch(`${origin}/stats`);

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
    expect(await nearest(query)).toMatchObject({ status: 400 });
  });

  it('says once what a missing parameter must be', async () => {
    const { body } = await nearest('lng=2');

    expect(body).toMatchObject({ message: ['lat must be a number from -90 to 90'] });
  });
});
