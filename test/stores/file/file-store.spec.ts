import * as fs from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { fileStore, type FileStoreOptions } from '../../../lib/stores/file/index.js';
import {
  KEY,
  load,
  request,
  takeLease,
  until,
  write,
} from '../../../lib/testing/store-contract/peer.js';
import { UnstorableValueError } from '../../../lib/values/unstorable.js';
import { entryFiles, pathsIn, useDirectories } from '../../support/directories.js';
import { useStores } from '../../support/open-stores.js';

const newDirectory = useDirectories();
const openStore = useStores();
let directory: string;
const open = (options?: Partial<FileStoreOptions>) =>
  openStore(fileStore({ directory, ...options }));

beforeEach(() => void (directory = join(newDirectory(), 'made', 'by us')));
afterEach(() => void jest.useRealTimers());

describe('fileStore', () => {
  it.each([
    [undefined, /"directory" must be a string/],
    [{ directory: '' }, /"directory" must be a string/],
    [{ directory: '.', dir: '.' }, /"dir" is not an option/],
    [{ directory: '.', timeout: 0 }, /"timeout" must be a duration above zero/],
    [{ directory: '.', secret: 1 }, /"secret" must be a string/],
  ])('refuses the options %j', (options, message) => {
    expect(() => fileStore(options as never)).toThrow(message);
  });

  it('keeps entries over a restart, and knows its position from the start', async () => {
    const first = await open();
    expect(first.cache().position(KEY)).toBeDefined();
    await load(first.cache(), KEY, write(new Date(1)));
    await first.store.close?.();
    expect((await (await open()).cache().read(KEY))?.value).toEqual(new Date(1));
  });

  it('makes every folder and file private, and no key or name into a path', async () => {
    const cache = (await open()).cache('../../name', { max: 9 });
    for (const key of ['../../../key', '/key', 'C:\\key', 'nul\0key']) {
      await load(cache, key, write(1, { tags: [key] }));
    }
    const root = dirname(directory);
    expect(entryFiles(directory)).toHaveLength(4);
    expect(fs.readdirSync(dirname(root))).toEqual(['made']);
    for (const path of [root, ...pathsIn(root)]) {
      expect(fs.statSync(path).mode & 0o077).toBe(0);
      expect(relative(root, path)).not.toMatch(/key$|name/);
    }
  });

  it("removes its own files on clear, and nobody else's", async () => {
    const { store } = await open();
    const peer = await open();
    await load(peer.cache(), KEY, write(1));
    const [entry] = entryFiles(directory);
    const foreign = [directory, dirname(entry), dirname(dirname(entry))].map((folder) =>
      join(folder, 'notes.txt'),
    );
    for (const file of foreign) fs.writeFileSync(file, 'mine');
    await store.clear();
    await (await open()).store.close?.();
    await until('the entry is removed', () => !fs.existsSync(entry));
    expect(foreign.filter((file) => fs.existsSync(file))).toEqual(foreign);
  });

  it('removes expired files when it opens, and keeps stale ones', async () => {
    const cache = (await open()).cache();
    await cache.set('expired', write(1, { ttl: 1 }));
    await cache.set('stale', write(1, { ttl: 1, grace: Infinity }));
    await until('one has expired', async () => !(await cache.read('expired')));
    await (await open()).store.close?.();
    expect(entryFiles(directory)).toHaveLength(1);
    expect(await cache.read('stale')).toBeDefined();
  });

  it('goes on removing expired files while it is open', async () => {
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'performance'] });
    await (await open()).cache().set(KEY, write(1, { ttl: 60_000 }));
    const [entry] = entryFiles(directory);
    expect(fs.existsSync(entry)).toBe(true);
    await until('the file is removed', () => {
      jest.advanceTimersByTime(300_000);
      return !fs.existsSync(entry);
    });
  });

  it('holds max and a budget over a restart, with caches that it has not opened', async () => {
    const budget = { name: 'budget', bytes: 25_000 };
    const first = await open();
    for (const key of [1, 2]) await first.cache('max', { max: 2 }).set(key, write(key));
    for (const key of [1, 2]) await first.cache('a', { budget }).set(key, write(Buffer.alloc(1e4)));
    const second = await open();
    await second.cache('max', { max: 2 }).set(3, write(3));
    await second.cache('b', { budget }).set(3, write(Buffer.alloc(1e4)));
    expect(entryFiles(directory)).toHaveLength(4);
    expect(second.evicted).toBe(2);
  });

  it('evicts nothing else for an entry that is larger than the budget', async () => {
    const cache = (await open()).cache('a', { budget: { name: 'budget', bytes: 5000 } });
    await cache.set('small', write(1));
    await cache.set('large', write(Buffer.alloc(1e4)));
    expect(await cache.read('large')).toBeUndefined();
    expect(await cache.read('small')).toBeDefined();
  });

  it('holds max under many writes at once', async () => {
    const caches = [await open(), await open()].map((peer) => peer.cache('max', { max: 5 }));
    await Promise.all(Array.from({ length: 40 }, (_, key) => load(caches[key % 2], key, write(1))));
    expect(entryFiles(directory).length).toBeLessThanOrEqual(5);
  });

  it('misses on a garbled file, with one warning, and replaces it', async () => {
    const peer = await open();
    for (const key of [1, 2]) await load(peer.cache(), key, write('old'));
    for (const file of entryFiles(directory)) fs.truncateSync(file, 40);
    for (const key of [1, 2]) await load(peer.cache(), key, write('new'));
    expect([...peer.warnings]).toEqual([expect.stringContaining(`garbled data in ${directory}`)]);
  });

  it("misses on a file that was copied over another key's", async () => {
    const cache = (await open()).cache();
    await load(cache, 1, write('one'));
    const [one] = entryFiles(directory);
    await load(cache, 2, write('two'));
    for (const file of entryFiles(directory)) fs.copyFileSync(one, file);
    expect(await cache.read(2)).toBeUndefined();
  });

  it('shows no invalidated entry when every record of the invalidation is lost', async () => {
    const peer = await open();
    await load(peer.cache(), KEY, write('old', { tags: ['tag'] }));
    const running = await takeLease(peer.cache(), 'running');
    await peer.store.invalidateTags(['tag']);
    for (const path of pathsIn(directory)) if (/tag-\d+$|head$/.test(path)) fs.rmSync(path);
    const late = write('old', { tags: ['tag'] });
    expect(await peer.cache().commit('running', late, running)).toBe(false);
    expect(await peer.cache().read(KEY)).toBeUndefined();
  });

  it('carries on when its directory is deleted', async () => {
    const cache = (await open()).cache();
    const lease = await takeLease(cache);
    fs.rmSync(directory, { recursive: true });
    expect(await cache.commit(KEY, write('old'), lease)).toBe(false);
    await load(cache, KEY, write('new'));
    expect((await cache.read(KEY))?.value).toBe('new');
  });

  it('opens where it cannot write, and says why when pinged', async () => {
    fs.writeFileSync(dirname(directory), 'a file');
    await expect((await open()).store.ping?.()).rejects.toMatchObject({ code: 'ENOTDIR' });
  });

  it('grants a lease over an entry that it cannot decode', async () => {
    await load((await open({ secret: 'one' })).cache(), KEY, write('plain to see'));
    expect(fs.readFileSync(entryFiles(directory)[0], 'latin1')).not.toContain('plain to see');
    const claim = await (await open({ secret: 'another' })).cache().claim(KEY, request());
    expect(claim).toEqual({ lease: expect.objectContaining({ granted: true }) });
  });

  it('drops the old entry when the new value cannot be stored', async () => {
    const cache = (await open()).cache();
    await cache.set(KEY, write('old'));
    await expect(cache.set(KEY, write(Symbol))).rejects.toThrow(UnstorableValueError);
    expect(await cache.read(KEY)).toBeUndefined();
  });

  it('misses on an entry from the future, after the clock was set back', async () => {
    const cache = (await open()).cache();
    await cache.set(KEY, write(1));
    jest.useFakeTimers({ now: Date.now() - 60_000, doNotFake: ['nextTick', 'setImmediate'] });
    expect(await cache.read(KEY)).toBeUndefined();
  });

  it('ends its leases when it closes', async () => {
    const first = await open();
    await takeLease(first.cache(), KEY, { maxWait: Infinity });
    await first.store.close?.();
    expect((await (await open()).cache().claim(KEY, request())).lease?.granted).toBe(true);
  });
});
