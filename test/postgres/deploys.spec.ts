import { expect, it } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { Cached, CacheModule, CacheService } from '../../lib/index.js';
import { postgres } from '../../lib/postgres/index.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { runSql } from '../support/postgres.js';
import { usePostgres } from './harness.js';
import { ROWS } from './schema.js';

const { serve, keep, newPool, state } = usePostgres();
const [, [, newRedisStore]] = useMemoryAndRedis();
const RENAME = `update users set name = 'New' where id = 1`;

async function deploy() {
  await runSql(state.url, ROWS);
  const pool = newPool();
  class Users {
    @Cached()
    async ann() {
      return (await pool.query('select name from users where id = 1')).rows[0].name;
    }
  }
  return { pool, Users, store: newRedisStore() };
}

it('an entry from before follow was turned on is a miss', async () => {
  const { pool, Users, store } = await deploy();
  const old = await serve(Users, { store, follow: undefined });
  await old.service.ann();
  await old.app.close();
  const { service } = await serve(Users, { store });
  await service.ann();
  await pool.query(RENAME);
  expect(await service.ann()).toBe('New');
});

it.each([
  [RENAME, 'New', 0],
  ['select 1', 'Ann', 1],
])('what is sent while forRootAsync waits for its options counts: %s', async (sql, name, hits) => {
  const { pool, Users, store } = await deploy();
  const old = await serve(Users, { store });
  await old.service.ann();
  await old.app.close();
  const useFactory = async () => (await pool.query(sql), { store, follow: postgres() });
  const app = keep(
    await Test.createTestingModule({
      imports: [CacheModule.forRootAsync({ useFactory })],
      providers: [Users],
    }).compile(),
  );
  await app.init();
  expect(await app.get(Users).ann()).toBe(name);
  expect(app.get(CacheService).stats().hits).toBe(hits);
});
