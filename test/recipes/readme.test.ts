import assert from 'node:assert/strict';
import { it } from 'node:test';
import type { Pool } from 'pg';
import { onEachStore } from './support/apps.js';
import { usePostgres } from './support/servers.js';

await usePostgres(`CREATE TABLE users (id serial PRIMARY KEY, name text);
  INSERT INTO users (name) VALUES ('Alan'), ('Grace')`);

await onEachStore((start) => {
  it('shows a renamed user, and keeps the entry of another', async () => {
    const example = import('../../.cache/recipes/readme/app.module.js');
    const { app, loads } = await start(example);
    const users = app.get((await example).UsersService);
    try {
      assert.deepEqual(await users.findOne(1), { id: 1, name: 'Alan' });
      await users.findOne(2);
      await users.rename(1, 'Ada');
      assert.deepEqual(await users.findOne(1), { id: 1, name: 'Ada' });
      assert.deepEqual(await users.findOne(2), { id: 2, name: 'Grace' });
      assert.equal(loads('UsersService.findOne'), 3);
    } finally {
      await (users['pool'] satisfies Pool).end();
    }
  });
});
