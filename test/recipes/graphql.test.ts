import assert from 'node:assert/strict';
import { it, mock } from 'node:test';
import { Pool } from 'pg';
import { onEachStore, sending } from './support/apps.js';
import { tablesOf, usePostgres } from './support/servers.js';

await usePostgres(`${tablesOf('graphql')}
  INSERT INTO authors (name) VALUES ('Ada'), ('Alan'), ('Grace');
  INSERT INTO posts (title, author_id) VALUES ('A', 1), ('B', 2), ('C', 1), ('D', 3)`);

await onEachStore((start) => {
  async function startBlog() {
    const { app, request } = await start(import('../../.cache/recipes/graphql/app.module.js'));
    const pool = app.get(Pool);
    const queries = mock.method(pool, 'query').mock;

    /** The posts with their authors, and the first parameter of each query that was sent for them. */
    async function ask(first: number) {
      queries.resetCalls();
      const query = `{ posts(first: ${first}) { title author { name } } }`;
      const { body } = await request('/graphql', sending('POST', { query }));
      const { data } = body as { data: { posts: { title: string; author: { name: string } }[] } };
      return [
        data.posts.map(({ title, author }) => `${title} by ${author.name}`).join(', '),
        queries.calls.map((call) => (call.arguments[1] as unknown[])[0]),
      ];
    }
    return { pool, ask };
  }

  it('sends two queries, then none, then asks only for the missing author', async () => {
    const { ask } = await startBlog();
    assert.deepEqual(await ask(3), ['A by Ada, B by Alan, C by Ada', [3, [1, 2]]]);
    assert.deepEqual(await ask(3), ['A by Ada, B by Alan, C by Ada', []]);
    assert.deepEqual(await ask(4), ['A by Ada, B by Alan, C by Ada, D by Grace', [4, [3]]]);
  });

  it('loads a renamed author again, and keeps the posts', async () => {
    const { pool, ask } = await startBlog();
    await ask(1);
    await pool.query("UPDATE authors SET name = 'Lovelace' WHERE id = 1");
    assert.deepEqual(await ask(1), ['A by Lovelace', [[1]]]);
  });

  it('loads a changed post again, and keeps its author', async () => {
    const { pool, ask } = await startBlog();
    await ask(1);
    await pool.query("UPDATE posts SET title = 'Notes' WHERE id = 1");
    assert.deepEqual(await ask(1), ['Notes by Ada', [1]]);
  });
});
