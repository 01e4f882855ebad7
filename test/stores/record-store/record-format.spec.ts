import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { Keyv } from 'keyv';
import { decodeRecord, encodeRecord } from '../../../lib/stores/record-store/record-format.js';
import { fileStore } from '../../../lib/stores/file/index.js';
import { keyvStore } from '../../../lib/stores/keyv/index.js';
import { request } from '../../../lib/testing/store-contract/peer.js';
import { useDirectories } from '../../support/directories.js';
import { useStores } from '../../support/open-stores.js';

const newDirectory = useDirectories();
const open = useStores();

function fixture(name: string): [string, string][] {
  const text = readFileSync(`test/stores/record-store/fixtures/${name}.json`, 'utf8');
  return Object.entries(JSON.parse(text) as Record<string, string>);
}

function storedInKeyv() {
  return keyvStore(new Keyv(new Map(fixture('keyv-1'))));
}

function storedInFiles() {
  const directory = newDirectory();
  for (const [path, content] of fixture('file-1')) {
    mkdirSync(dirname(join(directory, path)), { recursive: true });
    writeFileSync(join(directory, path), content, 'base64');
  }
  return fileStore({ directory });
}

describe('data that version 1 wrote a second ago', () => {
  beforeEach(() => void jest.spyOn(Date, 'now').mockReturnValue(Date.UTC(2026, 0, 1, 0, 0, 1)));
  afterEach(() => void jest.restoreAllMocks());

  it.each([storedInFiles, storedInKeyv])('is read back: %p', async (recipe) => {
    const cache = (await open(recipe())).cache('Users.find');
    const value = { id: 1, since: new Date(0) };
    expect(await cache.read('fresh')).toEqual({ value, age: 1000, ttl: 59_000, tags: ['user:1'] });
    expect(await cache.read('invalidated')).toBeUndefined();
  });

  it('still holds its lease', async () => {
    const cache = (await open(storedInKeyv())).cache('Users.find');
    expect((await cache.claim('leased', request())).lease?.granted).toBe(false);
  });
});

describe('a record', () => {
  const record = { header: { tags: ['\ud800'] }, body: Buffer.from('body'), expiresAt: 1.5 };
  const bytes = encodeRecord('id', record);

  it('comes back under its own id only', () => {
    expect(decodeRecord('id', bytes)).toEqual(record);
    expect(decodeRecord('other', bytes)).toBeUndefined();
  });

  it('is refused with any one byte changed, cut anywhere, or extended', () => {
    for (let at = 0; at < bytes.length; at++) {
      const changed = Buffer.from(bytes);
      changed[at] ^= 1;
      expect(decodeRecord('id', changed)).toBeUndefined();
      expect(decodeRecord('id', bytes.subarray(0, at))).toBeUndefined();
    }
    expect(decodeRecord('id', Buffer.concat([bytes, Buffer.from('\n')]))).toBeUndefined();
  });
});
