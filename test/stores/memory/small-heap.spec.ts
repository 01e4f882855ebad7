import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { bundle } from '../../support/bundle.js';
import { startRedis } from '../../support/redis.js';

jest.setTimeout(120_000);

let script: string;
let redis: Awaited<ReturnType<typeof startRedis>>;

beforeAll(async () => {
  script = await bundle('test/stores/memory/fixtures/small-heap.ts');
  redis = await startRedis();
});
afterAll(() => redis.stop());

/** Sizes are in MiB. In a heap of 128, the budget is 32. */
async function run(scenario: string, heap = 128) {
  const flags = ['--expose-gc', '--single-threaded-gc', `--max-old-space-size=${heap}`];
  const { stdout } = await promisify(execFile)(
    process.execPath,
    [...flags, script, scenario, redis.url],
    { timeout: 110_000 },
  );
  return JSON.parse(stdout) as {
    grown: number;
    freed: number;
    entries: number;
    warnings: string[];
  };
}

const budgetIsFull = expect.stringContaining('budget of 32 MiB, a quarter of the heap');

describe('the default budget', () => {
  it('holds every kind of entry under every isolation, spares a small cache, and says so once', async () => {
    const result = await run('everything');
    expect(result).toMatchObject({
      smallLoads: 100,
      warnings: [budgetIsFull],
      findings: [budgetIsFull],
    });
    expect(result.grown).toBeGreaterThan(28);
    expect(result.grown).toBeLessThan(40);
  });

  it('holds 1,000 caches together', async () => {
    const { grown, entries } = await run('thousandCaches');
    expect(grown).toBeLessThan(40);
    expect(entries).toBeGreaterThan(320);
  });

  it('leaves a cache with its own maxBytes alone, even above the budget', async () => {
    expect(await run('writtenLimit')).toMatchObject({ loads: 100, warnings: [budgetIsFull] });
  });

  it('holds the caches of single instances, and gets their share back when they are collected', async () => {
    const result = await run('instances');
    expect(result).toMatchObject({ isAlive: false });
    expect(result.grown).toBeLessThan(36);
  });

  it('frees invalidated entries before it evicts a valid one', async () => {
    expect(await run('invalidated')).toEqual({ loads: 55, warnings: [] });
  });
});

describe('a result of 300,000 rows in a heap of 256 MiB', () => {
  it('is returned to each caller and not stored, with one warning for each cache', async () => {
    expect(await run('hugeResult', 256)).toEqual({
      results: Array(5).fill([300_000, 300_000, true]),
      isWhole: true,
      entries: 0,
      warnings: [
        ...Array(5).fill(expect.stringContaining('too many objects and values')),
        expect.stringContaining('http.maxBodyBytes'),
      ],
    });
  });
});

describe('local copies', () => {
  it("stay within the routes' budget, and are freed by clear() and after their TTL", async () => {
    const result = await run('localCopies');
    expect(result).toMatchObject({ heldBriefly: true });
    expect(result.grown).toBeLessThan(8);
    expect(result.freed).toBeGreaterThan(2);
  });
});
