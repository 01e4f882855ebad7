import { fork } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import { nextMessage } from '../harness/children.mjs';
import { isRead } from './workload.mjs';

/** Starts a process for each `{ file, ...setup }`, and gives `work` a `send` function for each. */
export async function withServers(setups, work) {
  const children = setups.map(({ file, ...setup }) => fork(file, [JSON.stringify(setup)]));
  const agent = new http.Agent({ keepAlive: true });
  try {
    const ports = await Promise.all(children.map(nextMessage));
    return await work(ports.map((port) => send.bind(undefined, { port, agent })));
  } finally {
    agent.destroy();
    const running = children.filter(({ connected }) => connected);
    await Promise.all(running.map((child) => child.kill() && once(child, 'exit')));
  }
}

/** Resolves to the answer, and to the server's counts at that moment. A write invalidates `tags`. */
async function send(server, request, tags = []) {
  const { method, path, userId, body } = request;
  const headers = { authorization: `Bearer ${userId}` };
  if (body) headers['content-type'] = 'application/json';
  if (tags.length > 0) headers['x-invalidate'] = JSON.stringify(tags);
  const sent = http.request({ ...server, host: '127.0.0.1', method, path, headers });
  const [response] = await once(sent.end(body && JSON.stringify(body)), 'response');
  const chunks = [];
  await once(
    response.on('data', (chunk) => chunks.push(chunk)),
    'end',
  );
  const { statusCode: status } = response;
  const answer = Buffer.concat(chunks);
  if (status >= 300 && !(status === 404 && isRead(request)))
    throw new Error(`${method} ${path} failed with ${status}: ${answer}`);
  return { answer, counts: JSON.parse(response.headers['x-counts']) };
}
