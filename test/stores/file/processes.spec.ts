import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { fileStore } from '../../../lib/stores/file/index.js';
import { KEY, takeLease, until } from '../../../lib/testing/store-contract/peer.js';
import { bundle } from '../../support/bundle.js';
import { useDirectories } from '../../support/directories.js';
import { useStores } from '../../support/open-stores.js';

const MINUTE = 60_000;
const DONE = 'succeeded 0 minutes ago';

const newDirectory = useDirectories();
const open = useStores();
const children: ChildProcess[] = [];
let directory: string;

beforeEach(() => void (directory = newDirectory()));
afterEach(() => children.splice(0).forEach((child) => child.kill('SIGKILL')));

function start(script: string, env: Record<string, string | number> = {}, setUp = ':') {
  const args = ['-c', `${setUp}; exec "$@"`, 'sh', process.execPath, script, directory];
  const child = spawn('sh', args, { env: { ...process.env, ...env } as NodeJS.ProcessEnv });
  children.push(child);
  let output = '';
  for (const pipe of [child.stdout, child.stderr]) pipe.on('data', (text) => (output += text));
  // A process on a busy machine may wait for no reason.
  const lines = once(child, 'close').then(() => output.match(/^(?!waiting$).+/gm));
  return {
    lines,
    prints: (line: string) => until(`it prints "${line}"`, () => output.includes(`${line}\n`)),
    kill: () => (child.kill('SIGKILL'), lines),
  };
}

describe('an hourly job in a script that is started every minute', () => {
  let job: string;
  beforeAll(async () => void (job = await bundle('test/stores/file/scripts/hourly-job.ts')));
  const atMinute = (minute: number, JOB = '') =>
    start(job, { JOB, CLOCK_AHEAD: minute * MINUTE }).lines;

  it('is retried after a failure, and then works once an hour', async () => {
    expect(await atMinute(0, 'fail')).toEqual(['working', 'failed: the mail server is down']);
    expect(await atMinute(1)).toEqual(['working', DONE]);
    expect(await atMinute(59)).toEqual(['succeeded 58 minutes ago']);
    expect(await atMinute(61)).toEqual(['working', DONE]);
  });

  it('works once when several start together', async () => {
    const outputs = await Promise.all([0, 0, 0].map((minute) => atMinute(minute)));
    expect(outputs.flat().sort()).toEqual([DONE, DONE, DONE, 'working']);
  });

  it('works once when a run blocks its event loop past the next start', async () => {
    const GATE = join(directory, 'gate');
    const first = start(job, { JOB: 'block', GATE });
    await first.prints('working');
    const next = start(job, { CLOCK_AHEAD: MINUTE });
    await next.prints('waiting');
    writeFileSync(GATE, '');
    expect(await first.lines).toEqual(['working', DONE]);
    expect(await next.lines).toEqual(['succeeded 1 minutes ago']);
  });

  it('is taken over when a run is killed', async () => {
    const first = start(job, { JOB: 'block' });
    await first.prints('working');
    const next = start(job);
    await next.prints('waiting');
    await first.kill();
    expect(await next.lines).toEqual(['working', DONE]);
  });

  it('works, with one warning, in a read-only directory', async () => {
    chmodSync(dirname(directory), 0o711);
    chmodSync(directory, 0o555);
    const lines = await atMinute(0, 'unprivileged');
    expect(lines?.sort()).toEqual([expect.stringMatching(/^!.*EACCES/), 'no record', 'working']);
  });

  it('works, with one warning, when no byte can be written', async () => {
    const lines = await start(job, {}, 'ulimit -f 0').lines;
    expect(lines?.sort()).toEqual([expect.stringMatching(/^!.*EFBIG/), 'no record', 'working']);
  });
});

describe('a process that is killed while it writes', () => {
  it('leaves a whole entry, and neither a lock nor a lease in the way', async () => {
    const locks = join(directory, 'nestjs-cached-1/locks');
    const writer = start(await bundle('test/stores/file/scripts/writer.ts'));
    await writer.prints('stored');
    await until('a lock is held', () => readdirSync(locks).length > 0);
    await writer.kill();

    const cache = (await open(fileStore({ directory }))).cache();
    const value = (await cache.read(KEY))?.value as Buffer;
    expect(value.equals(Buffer.alloc(4_000_000, value[0]))).toBe(true);
    await cache.release(KEY, await takeLease(cache, KEY, { refresh: true }));
    expect(readdirSync(locks)).toEqual([]);
  });
});
