import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Keyv } from 'keyv';
import type { Mark } from '../../../lib/index.js';
import { fileStore } from '../../../lib/stores/file/index.js';
import { keyvStore } from '../../../lib/stores/keyv/index.js';
import { KEY, load, type Peer, until, write } from '../../../lib/testing/store-contract/peer.js';
import { pathsIn, useDirectories } from '../../support/directories.js';
import { useStores } from '../../support/open-stores.js';
import { importReleased, RELEASES } from '../../support/released.js';

const builds = [];
for (const commit of RELEASES) {
  const [file, keyv] = [
    await importReleased('./file', commit),
    await importReleased('./keyv', commit),
  ];
  builds.push([commit, { ...file, ...keyv }] as const);
}

const newDirectory = useDirectories();
const open = useStores();
afterEach(() => void jest.restoreAllMocks());

const MINUTE = 60_000;
const markOn = (tags: string[], life = MINUTE): Mark => ({ id: randomUUID(), tags, life });
const tagged = (...tags: string[]) => write('value', { tags, ttl: Infinity });
const valueIn = async (peer: Peer, key = KEY) => (await peer.cache().read(key))?.value;

function moveClock(ms: number): void {
  const time = Date.now() + ms;
  jest.spyOn(Date, 'now').mockReturnValue(time);
}

/** A process on the Keyv store. `before` runs ahead of each of its commands, and can hold it back. */
function openOn(data: Map<string, unknown>, before?: (command: string) => unknown) {
  const run = async <T>(command: string, key: string, work: () => T): Promise<T> => {
    await before?.(`${command} ${key.replace(/.*nestjs-cached-1:/, '')}`);
    return work();
  };
  const store = {
    get: (key: string) => run('get', key, () => data.get(key)),
    set: (key: string, value: unknown) => run('set', key, () => void data.set(key, value)),
    delete: (key: string) => run('delete', key, () => data.delete(key)),
    clear: () => Promise.resolve(),
  };
  return open(keyvStore(new Keyv({ store }), { timeout: '10s' }));
}

/** Holds back the first command that matches, until it is opened. */
function gateAt(pattern: RegExp) {
  const gate = {
    isArmed: true,
    open: undefined as (() => void) | undefined,
    reached: () => until(`a command matches ${pattern}`, () => gate.open !== undefined),
    before: (command: string) =>
      gate.isArmed && !gate.open && pattern.test(command)
        ? new Promise<void>((resolve) => (gate.open = resolve))
        : undefined,
  };
  return gate;
}

describe('where nobody sets marks', () => {
  it('a hit reads one more record if the entry has tags, and none if it has not', async () => {
    const commands: string[] = [];
    const peer = await openOn(new Map(), (command) => commands.push(command));
    await load(peer.cache(), 'plain', tagged());
    await load(peer.cache(), 'tagged', tagged('users'));
    const counts = [];
    for (const key of ['plain', 'tagged']) {
      commands.length = 0;
      await valueIn(peer, key);
      counts.push([commands.length, commands.filter((one) => one.includes('mark')).length]);
    }
    expect(counts).toEqual([
      [3, 0],
      [5, 1],
    ]);
  });
});

describe('without locks between processes', () => {
  it.each([false, true])(
    'a reader that finds a mark ended sees its invalidation (has met marks before: %s)',
    async (hasMetMarks) => {
      const data = new Map<string, unknown>();
      const gate = Object.assign(gateAt(/^get markers/), { isArmed: false });
      const [reader, writer] = [await openOn(data, gate.before), await openOn(data)];
      if (hasMetMarks) await writer.store.mark!(markOn(['orders']));
      await load(reader.cache(), KEY, tagged('users'));
      const mark = markOn(['users']);
      await writer.store.mark!(mark);

      gate.isArmed = true;
      const reading = valueIn(reader);
      await gate.reached();
      await writer.store.unmark!(mark, ['users']);
      gate.open!();
      expect(await reading).toBeUndefined();
    },
  );

  it('both marks stand if two processes join the list at once', async () => {
    const data = new Map<string, unknown>();
    const gate = gateAt(/^set markers/);
    // The slow process writes the list just after the other has, and so undoes that write.
    const slow = await openOn(data, gate.before);
    const fast = await openOn(data, (command) => {
      if (command.startsWith('set markers')) setImmediate(() => gate.open!());
    });
    const reader = await openOn(data);
    for (const tag of ['slow', 'fast']) await load(reader.cache(), tag, tagged(tag));

    const marking = slow.store.mark!(markOn(['slow']));
    await gate.reached();
    await Promise.all([marking, fast.store.mark!(markOn(['fast']))]);
    expect([await valueIn(reader, 'slow'), await valueIn(reader, 'fast')]).toEqual([
      undefined,
      undefined,
    ]);
  });

  it('a process whose records were evicted is found again at its next mark', async () => {
    const data = new Map<string, unknown>();
    const [reader, writer] = [await openOn(data), await openOn(data)];
    await load(reader.cache(), KEY, tagged('users'));
    const mark = markOn(['users']);
    await writer.store.mark!(mark);
    for (const key of data.keys()) if (key.includes(':mark')) data.delete(key);
    await writer.store.mark!(mark);
    expect(await valueIn(reader)).toBeUndefined();
  });

  it('a lapsed mark goes on hiding its entries while its tags cannot be invalidated', async () => {
    const data = new Map<string, unknown>();
    let isFull = false;
    const reader = await openOn(data, (command) => {
      if (isFull && command.startsWith('set')) throw new Error('full');
    });
    for (const tag of ['users', 'orders']) await load(reader.cache(), tag, tagged(tag));
    await (
      await openOn(data)
    ).store.mark!(markOn(['users']));
    isFull = true;
    moveClock(60 * MINUTE);
    expect([await valueIn(reader, 'users'), await valueIn(reader, 'orders')]).toEqual([
      undefined,
      'value',
    ]);
    isFull = false;
    expect(await valueIn(reader, 'users')).toBeUndefined();
  });

  it('an end that is sent again after a failure ends the mark', async () => {
    const data = new Map<string, unknown>();
    let isDown = false;
    const writer = await openOn(data, () => isDown && Promise.reject(new Error('down')));
    const reader = await openOn(data);
    await load(reader.cache(), KEY, tagged('users'));
    const mark = markOn(['users']);
    await writer.store.mark!(mark);
    isDown = true;
    await expect(writer.store.unmark!(mark, [])).rejects.toThrow('down');
    isDown = false;
    await writer.store.unmark!(mark, []);
    expect(await valueIn(reader)).toBe('value');
  });

  it('the marks of one tick share their writes', async () => {
    const commands: string[] = [];
    const { store } = await openOn(new Map(), (command) => commands.push(command));
    await store.mark!(markOn(['first']));
    commands.length = 0;
    await Promise.all(Array.from({ length: 100 }, async () => store.mark!(markOn(['users']))));
    expect(commands.map((command) => command.split('-')[0]).sort()).toEqual([
      'get markers',
      'set marks',
    ]);
  });
});

describe('the records of marks', () => {
  async function openFiles() {
    const directory = newDirectory();
    const recipe = fileStore({ directory, timeout: '10s' });
    const records = () => pathsIn(directory).filter((path) => /marks-1\/\w/.test(path));
    return { reader: await open(recipe), writer: await open(recipe), records, recipe };
  }

  it('go when their process closes', async () => {
    const { writer, records } = await openFiles();
    const mark = markOn(['users']);
    await writer.store.mark!(mark);
    await writer.store.unmark!(mark, []);
    expect(records()).toHaveLength(1);
    await writer.store.close!();
    expect(records()).toEqual([]);
  });

  it('go some time after their process has died, and leave nothing stale', async () => {
    const { reader, writer, records, recipe } = await openFiles();
    await load(reader.cache(), KEY, tagged('users'));
    await writer.store.mark!(markOn(['users']));
    await writer.store.close!();
    expect(await valueIn(reader)).toBeUndefined();
    moveClock(60 * MINUTE);
    expect(await valueIn(reader)).toBeUndefined();
    expect(records()).toEqual([]);
    expect(await valueIn(await open(recipe))).toBeUndefined();
    await load(reader.cache(), KEY, tagged('users'));
  });

  it('are swept when their process is idle, which can mark again', async () => {
    const { reader, writer, records, recipe } = await openFiles();
    await load(reader.cache(), KEY, tagged('users'));
    const mark = markOn(['users']);
    await writer.store.mark!(mark);
    await writer.store.unmark!(mark, []);
    moveClock(60 * MINUTE);
    await open(recipe);
    await until('the record is swept', () => records().length === 0);
    expect(await valueIn(reader)).toBe('value');
    await writer.store.mark!(markOn(['users']));
    expect(await valueIn(reader)).toBeUndefined();
  });

  it('are still read as version 1 wrote them', async () => {
    const text = readFileSync('test/stores/record-store/fixtures/marks-1.json', 'utf8');
    const data = new Map(Object.entries(JSON.parse(text) as Record<string, string>));
    jest.spyOn(Date, 'now').mockReturnValue(Date.UTC(2026, 0, 1, 0, 0, 1));
    const reader = await open(keyvStore(new Keyv(data)));
    expect([await valueIn(reader, 'marked'), await valueIn(reader, 'free')]).toEqual([
      undefined,
      'value',
    ]);
    await expect(load(reader.cache(), KEY, tagged('marked'))).rejects.toThrow('should store');
    moveClock(MINUTE);
    await load(reader.cache(), 'marked', tagged('marked'));
  });
});

describe.each(builds)('beside the release %s', (_, released) => {
  function onFiles() {
    const options = { directory: newDirectory(), timeout: 10_000 };
    return [released.fileStore(options), fileStore(options)];
  }
  function onKeyv() {
    const keyv = new Keyv();
    return [released.keyvStore(keyv), keyvStore(keyv)];
  }

  it.each([onFiles, onKeyv])('a mark hides its entries only from us: %p', async (recipes) => {
    const [oldRecipe, recipe] = recipes();
    const current = await open(recipe);
    const mark = markOn(['users']);
    await current.store.mark!(mark);
    const old = await open(oldRecipe);
    await old.store.clear();
    await load(old.cache(), 'changed', tagged('users', 'user:1'));
    await load(old.cache(), 'kept', tagged('users'));
    expect([await valueIn(old, 'kept'), await valueIn(current, 'kept')]).toEqual([
      'value',
      undefined,
    ]);

    await current.store.unmark!(mark, ['user:1']);
    for (const peer of [old, current]) {
      expect([await valueIn(peer, 'changed'), await valueIn(peer, 'kept')]).toEqual([
        undefined,
        'value',
      ]);
      expect([...peer.warnings]).toEqual([]);
    }
  });
});
