import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join, resolve } from 'node:path';

export type ServerName = 'redis-server' | 'memcached' | 'postgres' | 'pgbouncer';

export interface ServerBinary {
  readonly command: string;
  /** The whole environment to start it with. */
  readonly env: NodeJS.ProcessEnv;
}

/** Each server's Debian packages, with the libraries that a slim system lacks. */
const PACKAGES: Record<ServerName, readonly string[]> = {
  'redis-server': ['redis-server', 'redis-tools', 'libjemalloc2', 'liblzf1', 'libatomic1'],
  memcached: ['memcached', '?name(^libevent-2[.0-9]*-[0-9]+t?[0-9]*$)', 'libsasl2-2'],
  pgbouncer: [
    'pgbouncer',
    '?name(^libevent-2[.0-9]*-[0-9]+t?[0-9]*$)',
    '?and(?name(^libc-?ares2$),?version(.))',
  ],
  postgres: [
    '?and(?name(^postgresql-[0-9]+$),?version(.))',
    '?and(?name(^libicu[0-9]+$),?version(.))',
    '?and(?name(^libldap-?2[-.0-9]*$),?version(.))',
    ...['libpq5', 'libxml2', 'libsasl2-2', 'libgssapi-krb5-2', 'libkrb5-3', 'libk5crypto3'],
    ...['libkrb5support0', 'libkeyutils1', 'liblz4-1', 'libzstd1'],
  ],
};

const CACHE = resolve('node_modules/.cache/nestjs-cached/servers');

/**
 * Finds a server on PATH, or else unpacks its Debian packages, which needs no root. The variable
 * REDIS_SERVER names another program to test in Redis's place.
 */
export function serverBinary(name: ServerName): ServerBinary {
  const chosen = name === 'redis-server' && process.env.REDIS_SERVER;
  if (chosen) return { command: chosen, env: process.env };

  // Debian keeps PostgreSQL's programs off the PATH, and PgBouncer off that of a plain user.
  const installed = [
    ...postgresFoldersIn('/'),
    '/usr/sbin',
    ...(process.env.PATH ?? '').split(delimiter),
  ]
    .map((folder) => resolve(folder, name))
    .find(isExecutable);
  if (installed) return { command: installed, env: process.env };

  // Under root, these run as another user, who may not be able to enter this checkout.
  const refusesRoot = name === 'postgres' || name === 'pgbouncer';
  const root = join(refusesRoot ? join(tmpdir(), 'nestjs-cached-servers') : CACHE, name);
  try {
    if (!fs.existsSync(root)) fetchInto(root, name);
    return binaryIn(root, name);
  } catch (cause) {
    const formula = name === 'postgres' ? 'postgresql' : name;
    const install =
      process.platform === 'darwin'
        ? `brew install ${formula.replace('-server', '')}`
        : `sudo apt-get install ${formula}`;
    throw new Error(
      `The tests need ${name}, which is not on PATH and could not be fetched. Run: ${install}`,
      { cause },
    );
  }
}

/** Each worker unpacks in a folder of its own, and the first to finish renames it into place. */
function fetchInto(root: string, name: ServerName): void {
  fs.mkdirSync(dirname(root), { recursive: true });
  const scratch = fs.mkdtempSync(`${root}-`);
  const run = (command: string, args: string[], env = process.env) =>
    execFileSync(command, args, { cwd: scratch, env, stdio: 'pipe', timeout: 120_000 });
  try {
    fs.mkdirSync(join(scratch, 'lists/partial'), { recursive: true });
    const folders = ['-o', `Dir::State::lists=${scratch}/lists`, '-o', `Dir::Cache=${scratch}`];
    run('apt-get', [...folders, 'update']);
    run('apt-get', [...folders, 'download', ...PACKAGES[name]]);

    const unpacked = join(scratch, 'root');
    for (const file of fs.readdirSync(scratch)) {
      if (file.endsWith('.deb')) run('dpkg', ['-x', file, unpacked]);
    }
    const { command, env } = binaryIn(unpacked, name);
    run(command, ['--version'], env);
    fs.renameSync(unpacked, root);
  } catch (error) {
    if (!fs.existsSync(root)) throw error;
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
}

function binaryIn(root: string, name: ServerName): ServerBinary {
  const lib = join(root, 'usr/lib');
  const folders = fs.readdirSync(lib).map((folder) => join(lib, folder));
  const programs = join(root, name === 'pgbouncer' ? 'usr/sbin' : 'usr/bin');
  return {
    command: join(postgresFoldersIn(root).at(0) ?? programs, name),
    env: { ...process.env, LD_LIBRARY_PATH: folders.join(delimiter) },
  };
}

function postgresFoldersIn(root: string): string[] {
  const versions = join(root, 'usr/lib/postgresql');
  if (!fs.existsSync(versions)) return [];
  return fs
    .readdirSync(versions)
    .map((version) => join(versions, version, 'bin'))
    .reverse();
}

function isExecutable(path: string): boolean {
  try {
    fs.accessSync(path, fs.constants.X_OK);
    return fs.statSync(path).isFile();
  } catch {
    return false;
  }
}
