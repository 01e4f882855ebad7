import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it } from '@jest/globals';
import { bundle } from '../../support/bundle.js';
import { startRedis } from '../../support/redis.js';
import { forTest } from './harness.js';

it("leaves only the application's own commands to OpenTelemetry's Redis instrumentations", async () => {
  const { url } = await forTest(startRedis());
  const script = await bundle('test/stores/redis/fixtures/traced.ts');
  const { stdout } = await promisify(execFile)(process.execPath, [script, url]);
  const names = (JSON.parse(stdout) as { name: string }[]).map(({ name }) => name);
  expect(stdout).not.toContain('private');
  expect(names.sort()).toEqual(
    ['get', 'redis-GET', 'request'].flatMap((name) => [name, name, name]),
  );
});
