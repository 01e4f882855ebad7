import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { serverBinary } from './binaries.js';
import { startPgBouncer } from './pgbouncer.js';
import { freePort } from './redis.js';

export interface PostgresServer {
  readonly port: number;
  /** Makes an empty database, runs the SQL in it, and returns its URL. */
  createDatabase(sql?: string): Promise<string>;
  stop(): Promise<void>;
}

/** PostgreSQL refuses to run as root, so there it runs as "nobody". */
const USER = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : undefined;

/**
 * Starts a PostgreSQL on loopback, with its data in a temporary folder. If the variable PGBOUNCER is set,
 * its port and its URLs are those of a PgBouncer in front of it.
 */
export async function startPostgres(
  settings: Record<string, string> = {},
  retries = 3,
): Promise<PostgresServer> {
  const { command, env } = serverBinary('postgres');
  const folder = dirname(fs.realpathSync(command));
  const data = fs.mkdtempSync(join(tmpdir(), 'nestjs-cached-pg-'));
  if (USER) fs.chownSync(data, USER.uid, USER.gid);
  const options = { ...USER, env, cwd: data };
  const init = [
    '-D',
    data,
    '-U',
    'postgres',
    '-A',
    'trust',
    '-E',
    'UTF8',
    '--no-locale',
    '--no-sync',
  ];
  execFileSync(join(folder, 'initdb'), init, { ...options, stdio: 'pipe' });

  const port = await freePort();
  const all = {
    ...{ port, listen_addresses: '127.0.0.1', unix_socket_directories: '' },
    ...{ fsync: 'off', max_prepared_transactions: 2, ...settings },
  };
  const flags = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  const server = spawn(join(folder, 'postgres'), ['-D', data, ...flags], {
    ...options,
    stdio: 'ignore',
  });
  const exited = once(server, 'exit');
  const kill = () => server.kill('SIGQUIT');
  process.once('exit', kill);

  const urlOf = (database: string, at = port) => `postgres://postgres@127.0.0.1:${at}/${database}`;
  for (let isUp = false; !isUp;) {
    if (server.exitCode !== null) {
      process.off('exit', kill);
      fs.rmSync(data, { recursive: true, force: true });
      // Another process can take a free port before PostgreSQL binds it.
      if (retries > 0) return startPostgres(settings, retries - 1);
      throw new Error(`PostgreSQL ended with code ${server.exitCode}.`);
    }
    isUp = await runSql(urlOf('postgres'), 'select 1').then(
      () => true,
      () => sleep(20, false),
    );
  }
  const bouncer = process.env.PGBOUNCER ? await startPgBouncer(port) : undefined;
  return {
    port: bouncer?.port ?? port,
    async createDatabase(sql) {
      const name = `test_${randomBytes(6).toString('hex')}`;
      await runSql(urlOf('postgres'), `create database ${name}`);
      if (sql) await runSql(urlOf(name), sql);
      return urlOf(name, bouncer?.port);
    },
    async stop() {
      await bouncer?.stop();
      process.off('exit', kill);
      kill();
      await exited;
      fs.rmSync(data, { recursive: true, force: true });
    },
  };
}

export async function runSql(url: string, sql: string): Promise<void> {
  const client = new pg.Client(url);
  await client.connect();
  try {
    await client.query(sql);
  } finally {
    await client.end();
  }
}
