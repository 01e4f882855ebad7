import { type ChildProcess, fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { bundle } from '../../support/bundle.js';
import { type PostgresServer, runSql, startPostgres } from '../../support/postgres.js';
import { type RedisServer, startRedis } from '../../support/redis.js';
import { releasedUrl } from '../../support/released.js';
import type { Commands } from './member.js';
import { READS, SCHEMA, type Way, WAYS } from './reads.js';

/* During a deploy, a release with version 1 of the tags shares Redis with this build. */

const BUILDS = {
  released: (['.', './postgres', './redis'] as const).map((name) => releasedUrl(name, 'b04597d')),
  current: [],
};
type Build = keyof typeof BUILDS;
const NAMES = ['released', 'current'] as const;
const ENTRIES = WAYS.flatMap((way) => Object.keys(READS).map((name) => [way, name] as const));

const members = {} as Record<Build, ChildProcess>;
let server: PostgresServer;
let redis: RedisServer;
let url: string;

async function ask<Name extends keyof Commands>(
  build: Build,
  name: Name,
  ...args: Parameters<Commands[Name]>
) {
  members[build].send([name, ...args]);
  const [{ value }] = await once(members[build], 'message');
  return value as Awaited<ReturnType<Commands[Name]>>;
}

beforeAll(async () => {
  const script = await bundle('test/postgres/fleet/member.ts');
  for (const build of NAMES) await once((members[build] = fork(script, BUILDS[build])), 'message');
  [server, redis] = await Promise.all([startPostgres(), startRedis()]);
}, 240_000);
afterAll(async () => {
  for (const build of NAMES) members[build].kill();
  await Promise.all([server.stop(), redis.stop()]);
});
beforeEach(async () => {
  url = await server.createDatabase(SCHEMA);
  const options = { url: redis.url, prefix: randomUUID() };
  for (const build of NAMES) await ask(build, 'start', url, options);
}, 60_000);
afterEach(() => Promise.all(NAMES.map((build) => ask(build, 'stop'))));

const rename = (name: string) => `update users set name = '${name}' where id = 1`;
const learnCatalog = (build: Build) => ask(build, 'run', 'select from users');

async function expectName(build: Build, [way, read]: readonly [Way, string], name: string) {
  const { rows } = await ask(build, 'read', way, read);
  expect({ build, way, read, rows }).toMatchObject({ rows: [{ name }] });
}

const CHANGES: [string, (writer: Build) => Promise<unknown>][] = [
  ['an update by key', (writer) => ask(writer, 'run', rename('New'))],
  ['an update of all rows', (writer) => ask(writer, 'run', `update users set name = 'New'`)],
  ['a transaction', (writer) => ask(writer, 'run', `begin; ${rename('New')}; commit`)],
  ['an opaque write', (writer) => ask(writer, 'run', `select run($$${rename('New')}$$)`)],
  [
    'a migration',
    (writer) => ask(writer, 'run', `alter table users alter name type text using 'New'`),
  ],
  [
    'invalidateTable',
    (writer) => runSql(url, rename('New')).then(() => ask(writer, 'invalidateTable', 'users')),
  ],
  [
    'invalidateTable with a key',
    (writer) => runSql(url, rename('New')).then(() => ask(writer, 'invalidateTable', 'users', 1)),
  ],
];

describe.each([
  ['released', 'current'],
  ['current', 'released'],
] as const)('entries of the %s build, and writes of the %s one', (reader, writer) => {
  it.each(CHANGES)('%s reaches them', async (_, change) => {
    await Promise.all(NAMES.map(learnCatalog));
    for (const entry of ENTRIES) {
      await expectName(reader, entry, 'Ann');
      expect([entry, (await ask(reader, 'read', ...entry)).isHit]).toEqual([entry, true]);
    }
    await change(writer);
    for (const entry of ENTRIES)
      for (const build of [reader, writer]) await expectName(build, entry, 'New');
  });

  it('a write reaches them before the writer knows the catalog', async () => {
    await learnCatalog(reader);
    for (const entry of ENTRIES) await expectName(reader, entry, 'Ann');
    await ask(writer, 'run', rename('New'));
    for (const entry of ENTRIES) await expectName(reader, entry, 'New');
  });

  // No write of this build can reach such a getOrLoad of the release. `Tags.database` says why.
  const ways = WAYS.filter((way) => reader === 'current' || way !== 'getOrLoad');
  it.each(ways)('a write reaches a %s that read before the catalog was known', async (way) => {
    await learnCatalog(writer);
    await ask(reader, 'read', way, 'key', true);
    expect((await ask(reader, 'read', way, 'key')).isHit).toBe(true);
    await ask(writer, 'run', rename('New'));
    for (const build of [writer, reader]) await expectName(build, [way, 'key'], 'New');
  });
});

it('the entries of the release are hits for this build', async () => {
  await Promise.all(NAMES.map(learnCatalog));
  for (const entry of ENTRIES) {
    await ask('released', 'read', ...entry);
    expect([entry, (await ask('current', 'read', ...entry)).isHit]).toEqual([entry, true]);
  }
});
