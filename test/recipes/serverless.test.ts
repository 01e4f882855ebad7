import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { it, type TestContext } from 'node:test';
import type { APIGatewayProxyStructuredResultV2 } from 'aws-lambda';
import { tablesOf, usePostgres, useRedis } from './support/servers.js';

const database = await usePostgres(
  `${tablesOf('serverless')} INSERT INTO products (name) VALUES ('Tea')`,
);
const redis = await useRedis();

/** Starts a process that, like an instance on Lambda, runs only while it has a request. */
function startInstance(test: TestContext) {
  const script = new URL('support/lambda-instance.js', import.meta.url);
  const child = fork(script, { stdio: ['ignore', 'ignore', 'inherit', 'ipc'] });
  test.after(() => void child.kill('SIGKILL'));
  const crashed = once(child, 'exit').then(() => assert.fail('The instance has ended.'));
  crashed.catch(() => undefined);
  let requests = 0;

  return async (method: string, rawPath: string, body?: unknown) => {
    child.kill('SIGCONT');
    child.send({
      version: '2.0',
      rawPath,
      rawQueryString: '',
      headers: {
        host: 'shop.example',
        'x-amzn-trace-id': `Root=1-${child.pid}-${requests++}`,
        ...(body ? { 'content-type': 'application/json' } : { 'content-length': '0' }),
      },
      requestContext: { http: { method, path: rawPath, sourceIp: '127.0.0.1' } },
      body: JSON.stringify(body),
    });
    const [result] = (await Promise.race([once(child, 'message'), crashed])) as [
      APIGatewayProxyStructuredResultV2,
    ];
    child.kill('SIGSTOP');
    assert.equal(result.statusCode, 200);
    return [result.headers?.['x-cache'], result.body];
  };
}

const list = (name: string) => JSON.stringify([{ id: 1, name }]);

it('shares entries and invalidations between instances that freeze after each response', async (test) => {
  const [first, second] = [startInstance(test), startInstance(test)];
  assert.deepEqual(await first('GET', '/products'), ['MISS', list('Tea')]);
  assert.deepEqual(await second('GET', '/products'), ['HIT', list('Tea')]);

  await first('PUT', '/products/1', { name: 'Matcha' });
  assert.deepEqual(await second('GET', '/products'), ['MISS', list('Matcha')]);
  assert.deepEqual(await first('GET', '/products'), ['HIT', list('Matcha')]);

  // Redis drops the connections of the frozen instances.
  await redis.command('CLIENT', 'KILL', 'TYPE', 'normal');
  await second('PUT', '/products/1', { name: 'Sencha' });
  assert.deepEqual(await first('GET', '/products'), ['MISS', list('Sencha')]);
  assert.deepEqual(await second('GET', '/products'), ['HIT', list('Sencha')]);

  // So does PostgreSQL.
  await database.query(`SELECT pg_terminate_backend(pid, 20000) FROM pg_stat_activity
    WHERE datname = current_database() AND pid <> pg_backend_pid()`);
  assert.deepEqual(await first('GET', '/products'), ['HIT', list('Sencha')]);
  await first('PUT', '/products/1', { name: 'Oolong' });
  assert.deepEqual(await first('GET', '/products'), ['MISS', list('Oolong')]);
});
