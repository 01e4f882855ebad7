import assert from 'node:assert/strict';
import { exec, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { after, it, type TestContext } from 'node:test';
import { promisify } from 'node:util';
import { startPostgres } from '../support/postgres.js';
import { eventually, freePort, startRedis } from '../support/redis.js';

// The steps run in order on one database, as a reader takes them.
const [postgres, redis] = await Promise.all([startPostgres(), startRedis()]);
after(() => Promise.all([postgres.stop(), redis.stop()]));

const blocks: { language: string; code: string }[] = JSON.parse(
  readFileSync('.cache/recipes/blocks.json', 'utf8'),
);
const [setUp, ...commands] = blocks
  .filter(({ language }) => language === 'sh')
  .map(({ code }) => code);
const [firstReads, staleRead, freshRead, cachedRoute] = commands;
const env = {
  ...process.env,
  DATABASE_URL: await postgres.createDatabase(/psql \S+ -c "([^"]+)"/.exec(setUp)![1]),
  REDIS_URL: redis.url,
  INSPECTOR_PASSWORD: 'the password of this test',
  NO_COLOR: '1',
  no_proxy: '127.0.0.1',
};

/** Each of the first five steps replaces a file, and so has a version of the application. */
const folderOf = (step: number) => `.cache/recipes/getting-started${step > 1 ? `-${step}` : ''}`;
const mainOf = (step: number) => `.cache/recipes-build/${folderOf(step)}/main.js`;

async function startStep(test: TestContext, step: number) {
  const port = await freePort();
  const child = spawn(process.execPath, [mainOf(step)], { env: { ...env, PORT: `${port}` } });
  const exited = once(child, 'close');
  test.after(() => (child.kill(), exited));
  let log = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (log += text));
  const url = `http://127.0.0.1:${port}`;
  await eventually(() => fetch(url).catch(() => assert.fail(`The app did not start:\n${log}`)));

  return {
    url,
    log: () => log,
    /** Runs each command, and expects its output to hold what its comment says. */
    async type(block: string) {
      for (const line of block.trim().split('\n')) {
        const [command, expected = ''] = line.replace('localhost:3000', url).split(' # ');
        const { stdout } = await promisify(exec)(`${command} --fail`, { env });
        assert.ok(stdout.includes(expected), `"${line}" printed:\n${stdout}`);
      }
    },
  };
}

it('has a step for each block of commands', () => assert.equal(commands.length, 4));

it('1. logs a miss, a load and a hit, and then gives an old name', async (test) => {
  const app = await startStep(test, 1);
  await app.type(firstReads);
  await eventually(() => assert.match(app.log(), /\bmiss\b.*\n.*\bload.*\n.*\bhit\b/i));
  await app.type(staleRead);
});

it('2. shows a rename at once, and keeps the entry of another product', async (test) => {
  const app = await startStep(test, 2);
  await app.type('curl localhost:3000/products/2 # Coffee');
  await app.type(freshRead);
  assert.doesNotMatch(app.log(), /\bhit\b|WARN/i);
  await app.type('curl localhost:3000/products/2 # Coffee');
  await eventually(() => assert.match(app.log(), /\bhit\b/i));
});

it('3. shares writes between processes, and answers while Redis is down', async (test) => {
  const [first, second] = await Promise.all([startStep(test, 3), startStep(test, 3)]);
  await eventually(async () => {
    await first.type('curl localhost:3000/products/1 # Sencha');
    assert.notDeepEqual(await redis.command('KEYS', 'shop:*:ProductsService.findOne:*'), []);
  });
  await second.type('curl -X PUT localhost:3000/products/1 -d name=Oolong');
  await first.type('curl localhost:3000/products/1 # Oolong');

  await redis.kill();
  await first.type('curl localhost:3000/products/1 # Oolong');
  await eventually(() => assert.match(first.log(), /WARN.*\[Cache\]/));
  await redis.start();
});

it('4. caches the list until a rename', async (test) => {
  const app = await startStep(test, 4);
  await app.type(cachedRoute);
  await app.type('curl localhost:3000/products # Mocha');
});

it('5. opens the inspector only with the password', async (test) => {
  const { url } = await startStep(test, 5);
  const authorization = `Basic ${btoa(`admin:${env.INSPECTOR_PASSWORD}`)}`;
  assert.equal((await fetch(`${url}/_cache`)).status, 401);
  const page = await fetch(`${url}/_cache`, { headers: { authorization } });
  assert.equal(page.status, 200);
  assert.match(await page.text(), /<html/);
});

it('5. does not start without a password', async () => {
  const options = { env: { ...env, INSPECTOR_PASSWORD: undefined }, timeout: 30_000 };
  await assert.rejects(promisify(execFile)(process.execPath, [mainOf(5)], options), {
    code: 1,
    stderr: /password/,
  });
});

it('6. passes its own test, with no Redis', async () => {
  await redis.kill();
  const vitest = ['node_modules/vitest/vitest.mjs', 'run', '--root', folderOf(5)];
  const { stdout } = await promisify(execFile)(process.execPath, vitest, { env });
  assert.match(stdout, /Tests +1 passed/);
});
