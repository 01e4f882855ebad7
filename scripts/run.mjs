import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));

/** The absolute path of something in the repository. */
export const fromRoot = (...parts) => join(root, ...parts);

/** Runs a command and resolves to its standard output. A failure carries all that it printed. */
export async function run(command, args, { cwd = root, env } = {}) {
  const child = spawn(command, args, {
    cwd,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const [stdout, stderr, [status]] = await Promise.all([
    child.stdout.setEncoding('utf8').toArray(),
    child.stderr.setEncoding('utf8').toArray(),
    once(child, 'close'),
  ]);
  if (status === 0) return stdout.join('');
  const output = [...stdout, ...stderr].join('');
  throw new Error(`"${[command, ...args].join(' ')}" failed in ${cwd}:\n${output}`);
}

/** Runs a script with the Node that runs this one. */
export const node = (args, options) => run(process.execPath, args, options);
