import { randomUUID } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import { Keyv } from 'keyv';
import { memoryStore, type StoreRecipe } from '../../lib/index.js';
import * as file from '../../lib/stores/file/index.js';
import * as keyv from '../../lib/stores/keyv/index.js';
import * as redis from '../../lib/stores/redis/index.js';
import { createSerializer } from '../../lib/values/serializer/serializer.js';
import { StoredError } from '../../lib/values/stored-error.js';
import { gate, until } from '../http/harness.js';
import { useApps } from '../support/cached-app.js';
import { type RedisServer, startRedis } from '../support/redis.js';
import { importReleased } from '../support/released.js';

const current = { ...redis, ...file, ...keyv };
const released = {
  ...(await importReleased('./redis')),
  ...(await importReleased('./file')),
  ...(await importReleased('./keyv')),
};
type Shared = (build: typeof current) => StoreRecipe;

const root = mkdtempSync(join(tmpdir(), 'cache-errors-'));
let server: RedisServer;
beforeAll(async () => void (server = await startRedis()));
afterAll(() => (rmSync(root, { recursive: true, force: true }), server.stop()));

const { start, logs } = useApps(() => ({ cacheErrors: '1h' }));
class NoSuchUser extends NotFoundException {}
const throwing = (error: Error) => () => Promise.reject(error);
const onRedis = (more: object) => (): Shared => {
  const options = { url: server.url, prefix: randomUUID(), timeout: '10s', ...more };
  return (build) => build.redisStore(options);
};
const json = {
  serialize: JSON.stringify,
  deserialize: (bytes: Buffer) => JSON.parse(String(bytes)) as unknown,
};

describe.each<[string, () => Shared]>([
  ['Redis', onRedis({})],
  ['local copies', onRedis({ local: true })],
  ['Redis with a serializer and a secret', onRedis({ serializer: json, secret: 's'.repeat(32) })],
  [
    'files',
    (directory = join(root, randomUUID())) =>
      (build) =>
        build.fileStore({ directory }),
  ],
  [
    'Keyv',
    (store = new Keyv()) =>
      (build) =>
        build.keyvStore(store),
  ],
])('an error in %s', (_name, share) => {
  it('reaches another application with its class, and is a miss to the released build', async () => {
    const store = share();
    const { cache: one } = await start([], { store: store(current) });
    const { cache: other } = await start([], { store: store(current), classes: [NoSuchUser] });
    const { cache: old } = await start([], { store: store(released), cacheErrors: false });
    for (const type of [NotFoundException, NoSuchUser]) {
      await expect(one.getOrLoad(type.name, throwing(new type('gone')))).rejects.toThrow(type);
      for (let hits = 0; hits < 3; hits++) {
        const error = await other.getOrLoad(type.name, () => 1).catch((thrown: Error) => thrown);
        expect([error.constructor, (error as Error).message]).toEqual([type, 'gone']);
      }
      expect(await old.get(type.name)).toBeUndefined();
      expect(await old.getOrLoad(type.name, () => 2)).toBe(2);
    }
    expect(logs.warn).toEqual([]);
  });
});

it('gives the error to the calls that waited for another application, if they take errors', async () => {
  const store = onRedis({})();
  const { cache: one } = await start([], { store: store(current) });
  const { cache: other } = await start([], { store: store(current) });
  const [begun, ended] = [gate(), gate()];
  const load = () => (begun.open(), ended.passed.then(throwing(new NotFoundException())));
  const first = one.getOrLoad('key', load).catch(() => undefined);
  await begun.passed;
  const waiting = Promise.allSettled(
    ['1h', '1h', false as const].map((cacheErrors) =>
      other.getOrLoad('key', () => 1, { cacheErrors }),
    ),
  );
  await until(() => other.stats().shared === 3);
  ended.open();
  await first;
  expect((await waiting).map(({ status }) => status)).toEqual([
    'rejected',
    'rejected',
    'fulfilled',
  ]);
});

it('misses once on an error of a class that this application has not seen', async () => {
  const store = onRedis({})();
  let loads = 0;
  const load = () => (loads++, Promise.reject(new NoSuchUser()));
  for (const { cache } of [
    await start([], { store: store(current) }),
    await start([], { store: store(current) }),
  ])
    for (let i = 0; i < 2; i++)
      await expect(cache.getOrLoad('key', load)).rejects.toThrow(NoSuchUser);
  expect(loads).toBe(2);
});

it('writes no error to a store that does not say that it can hold one', async () => {
  const open: StoreRecipe['open'] = async (context) =>
    Object.assign(await memoryStore().open(context), { keepsErrors: undefined });
  const { cache } = await start([], { store: { open } });
  await expect(cache.getOrLoad('key', throwing(new NotFoundException()))).rejects.toThrow();
  expect(await cache.getOrLoad('key', () => 1)).toBe(1);
  expect(logs.warn).toEqual([expect.stringContaining('"keepsErrors: true"')]);
});

it('reads and writes the stored form of version 1', () => {
  const fixture = JSON.parse(readFileSync('test/errors/fixtures/error-1.json', 'utf8')) as {
    bytes: string;
  };
  const serializer = createSerializer(
    'cache',
    {},
    { classes: [], codecs: [], warn: () => undefined },
  );
  const error = Object.assign(new RangeError('No such page'), { stack: 'the stack', page: 7 });
  const decoded = serializer.decode(Buffer.from(fixture.bytes, 'hex'), 'key')?.value;
  expect(decoded).toStrictEqual(new StoredError(error));
  expect({ ...((decoded as StoredError).error as Error) }).toEqual({ page: 7 });
  expect(serializer.encode(decoded, 'key').toString('hex')).toBe(fixture.bytes);
});
