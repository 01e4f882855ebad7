import assert from 'node:assert/strict';
import { it } from 'node:test';
import { JwtService } from '@nestjs/jwt';
import { onEachStore, sending } from './support/apps.js';
import { tablesOf, usePostgres } from './support/servers.js';

process.env.JWT_SECRET = 'the secret of this test';
await usePostgres(`${tablesOf('jwt')}
  INSERT INTO products (name) VALUES ('Tea');
  INSERT INTO orders (user_id, product_id) VALUES ('ada', 1)`);

const bearer = (sub: string, options = {}) => {
  const token = new JwtService().sign({ sub }, { secret: process.env.JWT_SECRET, ...options });
  return { authorization: `Bearer ${token}` };
};
const ORDER = { id: 1, user_id: 'ada', product_id: 1 };

await onEachStore((start) => {
  async function startShop() {
    const { request } = await start(import('../../.cache/recipes/jwt/app.module.js'));
    async function get(path: string, headers: Record<string, string>) {
      const { xCache, body } = await request(path, { headers });
      return [xCache, body];
    }
    return { request, get };
  }

  it('keeps the orders of each user apart, across their tokens', async () => {
    const { get } = await startShop();
    assert.deepEqual(await get('/orders', bearer('ada')), ['MISS', [ORDER]]);
    assert.deepEqual(await get('/orders', bearer('alan')), ['MISS', []]);
    assert.deepEqual(await get('/orders', bearer('ada', { jwtid: 'new' })), ['HIT', [ORDER]]);
    assert.deepEqual(await get('/orders', bearer('alan')), ['HIT', []]);
  });

  it('gives all users one list of products', async () => {
    const { get } = await startShop();
    assert.deepEqual(await get('/products', bearer('ada')), ['MISS', [{ id: 1, name: 'Tea' }]]);
    assert.deepEqual(await get('/products', bearer('alan')), ['HIT', [{ id: 1, name: 'Tea' }]]);
  });

  it('gives no entry for a missing, expired or forged token', async () => {
    const { request, get } = await startShop();
    for (const path of ['/orders', '/products']) {
      await get(path, bearer('ada'));
      for (const headers of [
        {},
        bearer('ada', { expiresIn: -1 }),
        bearer('ada', { secret: 'other' }),
      ]) {
        assert.equal((await request(path, { headers })).status, 401);
      }
    }
  });

  it('shows a new order at once', async () => {
    const { request, get } = await startShop();
    await get('/orders', bearer('ada'));
    await request('/orders', sending('POST', { productId: 1 }, bearer('ada')));
    assert.deepEqual(await get('/orders', bearer('ada')), ['MISS', [ORDER, { ...ORDER, id: 2 }]]);
  });
});
