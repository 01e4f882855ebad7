// A shared machine changes its speed from second to second. So the processes of a row are all alive at
// once, and take turns of a few milliseconds each: a slow spell then hits every subject alike.

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { fromRoot } from '../../scripts/run.mjs';
import { ask, nextMessage } from './children.mjs';

/** In a worker: waits until it may run. One that was started by hand always may. */
export async function nextTurn(isLast = false) {
  if (!process.send) return;
  process.send({ isLast });
  await once(process, 'message');
}

/** Runs the workers, each `{ args, env, execPath }`, in turns. Resolves to what each has printed. */
export async function takeTurns(workers) {
  const children = workers.map(({ args, env, execPath }) =>
    fork(fromRoot('bench/worker.mjs'), args, {
      env: { ...process.env, ...env },
      execPath,
      silent: true,
    }),
  );
  const outputs = children.map(async ({ stdout, stderr }) =>
    (await Promise.all([text(stdout), text(stderr)])).join(''),
  );
  try {
    let [{ isLast }] = await Promise.all(children.map(nextMessage));
    while (!isLast) for (const child of children) ({ isLast } = await ask(child, 'go'));
    for (const child of children) child.send('go');
  } catch (cause) {
    for (const child of children) child.kill();
    throw new Error((await Promise.all(outputs)).join(''), { cause });
  }
  return Promise.all(outputs);
}
