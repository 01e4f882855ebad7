import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { serverBinary } from './binaries.js';
import { freePort } from './redis.js';

/** PgBouncer refuses to run as root, so there it runs as "nobody". */
const USER = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : undefined;

/**
 * Starts a PgBouncer in transaction mode, in front of the PostgreSQL on that port of loopback. It takes
 * its server connections in turn, so that a client's next transaction gets another. Each alias has the
 * settings of a line under `[databases]`.
 */
export async function startPgBouncer(
  target: number,
  aliases: Record<string, string> = {},
  retries = 3,
): Promise<{ port: number; stop(): Promise<void> }> {
  const { command, env } = serverBinary('pgbouncer');
  const folder = fs.mkdtempSync(join(tmpdir(), 'nestjs-cached-pgbouncer-'));
  if (USER) fs.chownSync(folder, USER.uid, USER.gid);
  const port = await freePort();
  const lines = [
    '[databases]',
    ...Object.entries({ ...aliases, '*': '' }).map(
      ([name, more]) => `${name} = host=127.0.0.1 port=${target} auth_user=postgres ${more}`,
    ),
    '[pgbouncer]',
    ...[`listen_port = ${port}`, 'listen_addr = 127.0.0.1', 'unix_socket_dir ='],
    ...['auth_type = trust', 'auth_file = users', 'pool_mode = transaction'],
    ...['server_round_robin = 1', 'server_idle_timeout = 2', 'max_client_conn = 500'],
    ...['log_connections = 0', 'log_disconnections = 0'],
  ];
  fs.writeFileSync(join(folder, 'config'), `${lines.join('\n')}\n`, { mode: 0o644 });
  fs.writeFileSync(join(folder, 'users'), '"postgres" ""\n', { mode: 0o644 });

  const server = spawn(command, ['config'], {
    ...{ ...USER, env, cwd: folder },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const exited = once(server, 'exit');
  const kill = () => server.kill('SIGKILL');
  process.once('exit', kill);
  const stop = async () => {
    process.off('exit', kill);
    kill();
    await exited;
    fs.rmSync(folder, { recursive: true, force: true });
  };

  let log = '';
  const isUp = new Promise<boolean>((resolve) => {
    server.stderr.on('data', (chunk) => (log += chunk).includes('process up') && resolve(true));
  });
  if (await Promise.race([isUp, exited.then(() => false)])) return { port, stop };
  await stop();
  // Another process can take a free port before PgBouncer binds it.
  if (retries > 0) return startPgBouncer(target, aliases, retries - 1);
  throw new Error(`PgBouncer did not start: ${log}`);
}
