import * as fs from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { describe, expect, it, jest } from '@jest/globals';
import pg from 'pg';
import { Cached } from '../../lib/index.js';
import { postgres } from '../../lib/postgres/index.js';
import { useApps } from '../support/cached-app.js';
import { useDirectories } from '../support/directories.js';

const require = createRequire(import.meta.url);
const { serve, logs } = useApps();
const newDirectory = useDirectories();

/** Loads a changed copy of pg. It has another name, so that the later tests do not find it. */
function copyOfPg(change: (source: string) => string): object {
  const root = newDirectory();
  fs.cpSync(resolve('node_modules/pg/lib'), join(root, 'lib'), { recursive: true });
  fs.symlinkSync(resolve('node_modules'), join(root, 'node_modules'));
  for (const name of ['client', 'connection', 'query']) {
    const file = join(root, 'lib', `${name}.js`);
    fs.writeFileSync(file, change(fs.readFileSync(file, 'utf8')));
  }
  return require(join(root, 'lib/index.js'));
}

/** Tells whether the second of two calls is a hit. */
async function stores(module: object, property?: object) {
  class Service {
    readonly property = property;
    loads = 0;

    @Cached()
    async load() {
      return ++this.loads;
    }
  }
  const { service } = await serve(Service, { follow: postgres({ pg: module }) });
  await service.load();
  return (await service.load()) === 1;
}

const renamed = (pattern: RegExp) => (source: string) => source.replace(pattern, '$&2');
const renamedEvent = (name: string) => (source: string) =>
  source
    .replace(`con.on('${name}'`, `con.on('other'`)
    .replace('this.emit(eventName,', `this.emit(eventName === '${name}' ? 'other' : eventName,`);

describe('a copy of pg that works, but not as we expect, gives one warning and stores nothing', () => {
  it.each<[string, (source: string) => string]>([
    ['_pulseQueryQueue', renamed(/_pulseQueryQueue/g)],
    ['the queue', renamed(/\b_?queryQueue\b/g)],
    ['the active query', renamed(/\b_?activeQuery\b/g)],
    ['the queue of a pipeline', renamed(/_sentQueryQueue/g)],
    ['connection', renamed(/this\.connection\b/g)],
    ['connectionParameters', renamed(/this\.connectionParameters/g)],
    ['parsedStatements', renamed(/parsedStatements/g)],
    ['stream', renamed(/(this|self|con|connection)\.stream\b/g)],
    ["a connection's query", renamed(/connection\.query(?=\()| query(?=\(text\))/g)],
    ["a query's text", renamed(/(this|activeQuery)\.text\b/g)],
    ["a query's values", renamed(/this\.values\b/g)],
    ["a query's name", renamed(/(this|activeQuery)\.name\b/g)],
    ...['readyForQuery', 'rowDescription', 'dataRow', 'commandComplete', 'errorMessage'].map(
      (name): [string, (source: string) => string] => [`the event ${name}`, renamedEvent(name)],
    ),
    [
      'the way of emitting',
      (source) =>
        source.replace('this.emit(eventName,', 'EventEmitter.prototype.emit.call(this, eventName,'),
    ],
  ])('if it has changed %s', async (_, change) => {
    expect(await stores(copyOfPg(change))).toBe(false);
    expect(logs.warn).toEqual([expect.stringContaining('cannot follow a copy of pg')]);
  });

  it('if its pool has no connect', async () => {
    expect(await stores({ ...copyOfPg((source) => source), Pool: class {} })).toBe(false);
    expect(logs.warn).toEqual([expect.stringContaining('its Pool has no "connect"')]);
  });
});

describe('the probe passes', () => {
  const expectToPass = async (module: object = pg) =>
    expect([await stores(module), logs.warn]).toEqual([true, []]);

  it('on an unchanged copy', () => expectToPass(copyOfPg((source) => source)));

  it('under fake timers, and leaves no timer, although queries have a default timeout', async () => {
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] });
    const copy = copyOfPg((source) => source) as typeof pg;
    copy.defaults.query_timeout = 12_345;
    const timers = jest.spyOn(globalThis, 'setTimeout');
    await expectToPass(copy);
    expect(timers.mock.calls.map(([, ms]) => ms)).not.toContain(12_345);
    timers.mockRestore();
  });

  it.each([
    { PGSSLMODE: 'verify-full', PGSSLNEGOTIATION: 'direct' },
    { PGHOST: '/no/such/folder', PGPORT: 'none', PGDATABASE: 'other', PGUSER: '' },
    { PGBINARY: '1', PGOPTIONS: '-c role=x', PGREPLICATION: 'database', PGCONNECT_TIMEOUT: '1' },
    { PGCLIENT_ENCODING: 'LATIN1', PGAPPNAME: 'é', PGPASSWORD: 'none' },
  ])('with %j', async (variables) => {
    jest.replaceProperty(process, 'env', { ...process.env, ...variables });
    await expectToPass();
  });

  it('on a subclass of the client, which is patched once', async () => {
    const { query } = pg.Client.prototype;
    const Client = class extends pg.Client {};
    await expectToPass();
    const patched = pg.Client.prototype.query;
    await expectToPass({ Client, Pool: pg.Pool });
    expect([patched === query, patched === pg.Client.prototype.query]).toEqual([false, true]);
  });
});

describe("Neon's serverless driver", () => {
  /** Like the real one, this is a copy of pg whose client has a `neonConfig`. */
  function neon() {
    const { Client, Pool } = copyOfPg((source) => source) as typeof pg;
    Object.defineProperty(Client.prototype, 'neonConfig', { get: () => ({}) });
    return { Client, Pool };
  }

  it('is refused when it is passed', async () => {
    const module = neon();
    expect(await stores(module, new module.Pool())).toBe(false);
    expect(logs.warn).toEqual([expect.stringMatching(/Neon.*nothing is cached/)]);
  });

  it('is warned of when a provider has its pool', async () => {
    expect(await stores(pg, new (neon().Pool)())).toBe(true);
    expect(logs.warn).toEqual([expect.stringContaining('statements of Neon')]);
  });

  // Jest cannot forget a module, so this test is the last.
  it('is warned of when it is loaded', async () => {
    const root = newDirectory();
    fs.writeFileSync(join(root, 'package.json'), '{ "name": "@neondatabase/serverless" }');
    fs.writeFileSync(join(root, 'index.js'), '');
    require(join(root, 'index.js'));
    expect(await stores(pg)).toBe(true);
    expect(logs.warn).toEqual([expect.stringContaining('statements of Neon')]);
  });
});
