import assert from 'node:assert/strict';
import { it } from 'node:test';
import { onEachStore } from './support/apps.js';

const ENGLISH = { title: 'Welcome to Bern' };
const GERMAN = { title: 'Willkommen in Bern' };

await onEachStore((start) => {
  async function startApp() {
    const running = await start(import('../../.cache/recipes/i18n/app.module.js'));
    async function get(headers: Record<string, string>, city = 'Bern') {
      const { xCache, body } = await running.request(`/welcome/${city}`, { headers });
      return [xCache, body];
    }
    return { ...running, get };
  }

  for (const [header, prefix] of [
    ['accept-language', ''],
    ['x-lang', ''],
    ['cookie', 'lang='],
  ]) {
    it(`keeps apart the languages that ${header} names`, async () => {
      const { get, loads } = await startApp();
      for (const xCache of ['MISS', 'HIT']) {
        assert.deepEqual(await get({ [header]: `${prefix}de` }), [xCache, GERMAN]);
        assert.deepEqual(await get({ [header]: `${prefix}en` }), [xCache, ENGLISH]);
      }
      assert.equal(loads('PagesService.welcome'), 2);
    });
  }

  it('drops one city in every language', async () => {
    const { cache, get } = await startApp();
    const read = () =>
      Promise.all([get({ 'x-lang': 'de' }), get({ 'x-lang': 'en' }), get({}, 'Oslo')]);
    await read();
    await cache.invalidateTags('city:Bern');
    assert.deepEqual(await read(), [
      ['MISS', GERMAN],
      ['MISS', ENGLISH],
      ['HIT', { title: 'Welcome to Oslo' }],
    ]);
  });
});
