import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import type DataLoader from 'dataloader';
import { postgres } from '../../lib/postgres/index.js';
import { useApps } from '../support/cached-app.js';
import { useDirectories } from '../support/directories.js';
import { runScript } from './scripts/run.js';

const newDirectory = useDirectories();
const apps = useApps(() => ({ follow: postgres() }));

it('loads no ORM and no DataLoader that the application has not loaded', async () => {
  const { loads, warnings, packages } = await runScript('loaded');
  expect([loads, warnings]).toEqual([1, []]);
  expect(packages).toContain('pg');
  expect(packages.join()).not.toMatch(/dataloader|mikro-orm|typeorm|drizzle/);
});

describe('a copy that is not understood', () => {
  const dataloader = readFileSync('node_modules/dataloader/index.js', 'utf8');
  const drizzle = `exports.PgPreparedQuery = class {
    constructor(query, cache) {}
    async queryWithCache({ send }) {}
  }`;

  it.each([
    ['DataLoader', 'dataloader', 'index.js', 'module.exports = class {}'],
    ['DataLoader', 'dataloader', 'index.js', dataloader.replaceAll(/\b_batch\b/g, '_other')],
    ['MikroORM', '@mikro-orm/core', 'index.js', 'exports.EntityManager = class {}'],
    ['TypeORM', 'typeorm', 'index.js', 'exports.DataSource = class {}'],
    ['Drizzle', 'drizzle-orm', 'pg-core/session.cjs', drizzle],
  ])('keeps loads from being stored, and is named: %s (%#)', async (title, name, main, code) => {
    const folder = newDirectory();
    mkdirSync(dirname(join(folder, main)), { recursive: true });
    writeFileSync(join(folder, 'package.json'), JSON.stringify({ name }));
    writeFileSync(join(folder, main), code);
    expect(await runScript('loaded', [join(folder, main)])).toMatchObject({
      loads: 2,
      warnings: [expect.stringContaining(`a version of ${title} that nestjs-cached does not`)],
    });
  });
});

it('finds a DataLoader that Jest loads after the start, and loaders that share a cacheMap', async () => {
  const { cache } = await apps.start([]);
  const Loader = createRequire(import.meta.url)('dataloader') as typeof DataLoader;
  const cacheMap = new Map();
  const newLoader = () => new Loader(async (keys) => keys, { cacheMap });
  let loads = 0;
  const read = () => cache.getOrLoad('key', () => (loads++, newLoader().load(1)));
  await newLoader().load(1);
  await read();
  expect(apps.logs.warn).toEqual([expect.stringContaining('DataLoader came into use after')]);
  await newLoader().load(1);
  await read();
  await read();
  expect(loads).toBe(3);
});
