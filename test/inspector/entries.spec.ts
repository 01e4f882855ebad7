import { describe, expect, it } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import { Cached, type CacheModuleOptions } from '../../lib/index.js';
import { PARAMETERS_HEADER } from '../../lib/inspector/protocol.js';
import { keyText } from '../../lib/inspector/report/key-text.js';
import { keyOf } from '../../lib/keys/key-of.js';
import { inPartition, type Key } from '../../lib/keys/key.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { useInspectedApps } from '../support/inspected-app.js';

@Injectable()
class Users {
  runs = 0;

  @Cached({ ttl: '1h', tags: (id: string | number) => [`user:${id}`] })
  async find(id: string | number): Promise<object> {
    return { id, run: ++this.runs, since: new Date(0) };
  }
}

@Injectable({ scope: Scope.TRANSIENT })
class Session {
  runs = 0;

  @Cached()
  user(): number {
    return ++this.runs;
  }
}

const inspected = useInspectedApps();
const cache = 'Users.find';

async function withUsers(ids: (string | number)[], options?: CacheModuleOptions, shown = false) {
  const inspector = { unguarded: true, showKeys: shown, showValues: shown };
  const running = await inspected({ providers: [Users], cache: options, inspector });
  const users = running.app.get(Users);
  /** How many of the ids have no entry. */
  const loads = async () => {
    const before = users.runs;
    await Promise.all(ids.map((id) => users.find(id)));
    return users.runs - before;
  };
  await loads();
  return { ...running, loads };
}

describe.each(useMemoryAndRedis())('entries on %s', (_, store) => {
  it('come a page at a time, each once, and are found by key or tag', async () => {
    const ids = Array.from({ length: 120 }, (_, id) => id);
    const { entries } = await withUsers(ids, { store: store() }, true);
    const walk = async (search: string) => {
      const pages: string[][] = [];
      let cursor: string | undefined;
      do {
        const page = await entries({ cache, search, cursor });
        pages.push(page.entries.map(({ key }) => key.text));
        cursor = page.cursor;
      } while (cursor !== undefined);
      return pages;
    };

    const pages = await walk('');
    expect(pages.length).toBeGreaterThan(2);
    expect(
      pages
        .flat()
        .map(Number)
        .sort((a, b) => a - b),
    ).toEqual(ids);
    expect((await walk('99')).flat()).toEqual(['99']);
    expect((await walk('USER:119')).flat()).toEqual(['119']);
  });

  it('hide keys, numbers, tags and values, even from a search', async () => {
    const options = { store: store(), readableKeys: true, partition: () => 'acme' };
    const { entries, ask } = await withUsers(['ada@example.com', 47110815], options);
    const page = await entries({ cache });
    const label = { text: expect.stringMatching(/^#[\da-f]{10}$/), ref: expect.any(String) };
    const entry = { key: label, tags: [label], age: expect.any(Number), ttl: expect.any(Number) };
    const refs = page.entries.flatMap(({ key, tags }) => [key, ...tags]).map(({ ref }) => ref);
    const decoded = refs.map((ref) => ref + Buffer.from(ref, 'base64url').toString('utf16le'));

    expect(page.entries).toEqual([entry, entry]);
    expect(decoded.join()).not.toMatch(/example|47110815/);
    expect((await entries({ cache, search: 'ada@' })).entries).toEqual([]);
    expect((await entries({ cache, search: page.entries[0].key.text })).entries).toHaveLength(1);
    expect((await ask('value', { cache, keyRef: refs[0] })).status).toBe(403);
  });

  it.each([false, true])('are invalidated by entry, tag and cache (shown: %s)', async (shown) => {
    const { entries, ask, loads } = await withUsers([1, '1', 'b', 'c'], { store: store() }, shown);
    const listed = (await entries({ cache })).entries;
    for (const { key } of listed) {
      await ask('invalidate', { cache, keyRef: key.ref });
      expect(await loads()).toBe(1);
    }
    for (const tagRef of new Set(listed.map(({ tags }) => tags[0].ref)))
      await ask('invalidate', { tagRef });
    expect(await loads()).toBe(4);
    await ask('invalidate', { tag: 'user:1' });
    expect(await loads()).toBe(2);
    await ask('invalidate', { cache });
    expect(await loads()).toBe(4);
  });

  it('show their values when the application allows it, without counting a hit', async () => {
    const { entries, ask, overview } = await withUsers(['a'], { store: store() }, true);
    const query = { cache, keyRef: (await entries({ cache })).entries[0].key.ref };
    expect(JSON.parse((await ask('value', query)).text)).toEqual({
      text: "{ id: 'a', run: 1, since: 1970-01-01T00:00:00.000Z }",
    });
    expect((await overview()).total.hits).toBe(0);
    await ask('invalidate', query);
    expect((await ask('value', query)).status).toBe(404);
  });
});

describe('entries', () => {
  it('say so when they never expire', async () => {
    const { entries, cache: service } = await inspected();
    await service.set('key', 1, Infinity);
    expect((await entries({ cache: 'entries' })).entries).toMatchObject([{ ttl: null }]);
  });

  it("are cleared in every instance's own cache", async () => {
    const { app, ask } = await inspected({ providers: [Session] });
    const session = await app.resolve(Session);
    expect([session.user(), session.user()]).toEqual([1, 1]);
    await ask('invalidate', { cache: 'Session.user' });
    expect(session.user()).toBe(2);
  });

  it('are left alone by a request that is wrong or meant for another process', async () => {
    const [{ ask, send, loads }, other] = [await withUsers([1]), await withUsers([1])];
    const [foreign] = (await other.entries({ cache })).entries;
    const answers = [
      await ask('invalidate', {}),
      await ask('invalidate', { cache, keyRef: null }),
      await send('/_cache/invalidate', { [PARAMETERS_HEADER]: '%' }),
      await ask('entries', { cache, cursor: 'x' }),
      await ask('invalidate', { cache: '__proto__' }),
      await ask('invalidate', { cache, keyRef: '' }),
      await ask('invalidate', { cache, keyRef: foreign.key.ref }),
      await ask('invalidate', { tagRef: foreign.tags[0].ref }),
    ];
    expect(answers.map(({ status }) => status)).toEqual([400, 400, 400, 400, 404, 409, 409, 409]);
    expect(await loads()).toBe(0);
  });
});

describe('a key that is shown', () => {
  it.each([
    [[42], '42'],
    [['=a b|100%'], '=a b|100%'],
    [[''], '""'],
    [[], '(no arguments)'],
    [['say 2"hi"', 7, 'x'], String.raw`"say 2\"hi\"",7,"x"`],
    [[{ city: 'Lyon', page: 2 }], '{city:"Lyon",page:2}'],
  ])('reads like its arguments: %j', (args, text) => {
    const key = keyOf(args) as Key;
    expect(keyText(key)).toBe(text);
    expect(keyText(inPartition('acme', key))).toBe(`acme › ${text}`);
  });
});
