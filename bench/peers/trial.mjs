import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect as connectTcp, createServer } from 'node:net';
import { connect } from './messages.mjs';

/** Runs one scenario on one cache, with an empty Redis, and ends all that it started. */
export async function runTrial(redis, scenario, name, options) {
  // A new process, so that a frozen Redis runs no command that an earlier trial left behind.
  await redis.kill();
  await redis.start();
  const children = [];
  const proxies = [];
  const source = { loads: 0, read: (id) => ({ id, name: 'old' }) };

  async function start(setup) {
    const child = fork(new URL('cache-process.mjs', import.meta.url), {
      serialization: 'advanced',
      // The caches log the outages that the scenarios cause.
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    children.push(child);
    const call = connect(child, { load: (id) => (source.loads++, source.read(id)) });
    await call('open', name, { url: redis.url, ...options, ...setup });
    return {
      find: (id) => call('find', id),
      invalidate: (id) => call('invalidate', id),
      invalidateTag: (tag) => call('invalidateTag', tag),
    };
  }

  /** The URL of the same Redis, with all that it sends arriving late. */
  async function distantUrl(delay) {
    const proxy = createServer((client) => {
      const server = connectTcp(redis.port, '127.0.0.1');
      client.pipe(server);
      server.on('data', (chunk) => setTimeout(() => client.write(chunk), delay));
      for (const socket of [client, server]) socket.on('error', () => client.destroy());
    });
    proxies.push(proxy);
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    return `redis://127.0.0.1:${proxy.address().port}`;
  }

  try {
    return await scenario.run({ start, source, redis, distantUrl });
  } finally {
    for (const child of children) child.kill('SIGKILL');
    for (const proxy of proxies) proxy.close();
  }
}
