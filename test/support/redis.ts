import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'redis';
import { serverBinary } from './binaries.js';

export interface RedisServer {
  readonly url: string;
  readonly port: number;
  /** Changes with each `start`. */
  readonly pid: number;
  /** Runs one command on a connection of its own, with the password of `--requirepass`. */
  command<Reply = unknown>(...args: (string | number | Buffer)[]): Promise<Reply>;
  /** SIGSTOP: connections stay open, and nothing is answered. */
  freeze(): void;
  resume(): void;
  /** Ends the process at once, and keeps its port and files for `start`. */
  kill(): Promise<void>;
  start(): Promise<void>;
  /** Ends the process and removes its files. */
  stop(): Promise<void>;
}

export interface RedisGroup {
  /** What `redisStore` is given: the cluster's nodes, or the sentinels. */
  readonly urls: string[];
  /** The servers that hold data, masters first. */
  readonly servers: RedisServer[];
  stop(): Promise<void>;
}

const HOST = '127.0.0.1';

/** Starts a Redis that saves nothing by itself, on a free loopback port. */
export function startRedis(extraArgs: readonly string[] = []): Promise<RedisServer> {
  return startServer(() => ['--save', '', '--repl-diskless-sync-delay', '0', ...extraArgs]);
}

/** Starts three masters. With `replicas`, `servers[i + 3]` follows `servers[i]`. */
export async function startCluster({ replicas = false, nodeTimeout = 15_000 } = {}) {
  const startNode = () =>
    startServer(async () => [
      ...['--save', '', '--repl-diskless-sync-delay', '0', '--cluster-enabled', 'yes'],
      ...['--cluster-port', String(await freePort()), '--cluster-node-timeout', `${nodeTimeout}`],
      ...['--cluster-replica-validity-factor', '0'],
    ]);
  const servers = await Promise.all(Array.from({ length: replicas ? 6 : 3 }, startNode));
  const ids = await Promise.all(servers.map((node) => node.command<string>('CLUSTER', 'MYID')));
  const bounds = [0, 5461, 10_923, 16_384];
  for (const [i, node] of servers.entries()) {
    await node.command('CLUSTER', 'SET-CONFIG-EPOCH', i + 1);
    if (i < 3) await node.command('CLUSTER', 'ADDSLOTSRANGE', bounds[i], bounds[i + 1] - 1);
    const [, bus] = await node.command<string[]>('CONFIG', 'GET', 'cluster-port');
    for (const other of servers.slice(0, i)) {
      await other.command('CLUSTER', 'MEET', HOST, node.port, bus);
    }
  }
  for (const [i, replica] of servers.slice(3).entries()) {
    await eventually(() => replica.command('CLUSTER', 'REPLICATE', ids[i]));
    await says(replica, ['INFO', 'replication'], /master_link_status:up/);
  }
  for (const node of servers) {
    await says(node, ['CLUSTER', 'INFO'], /cluster_state:ok/);
    if (replicas) await says(node, ['CLUSTER', 'NODES'], /(slave[^]*){3}/);
  }
  return group(servers, servers.slice(0, 3), servers);
}

/** Starts a master, a replica and a sentinel that knows the master as `name`. */
export async function startSentinel({ downAfter = 15_000 } = {}) {
  const name = 'main';
  const master = await startRedis();
  const replica = await startRedis(['--replicaof', HOST, String(master.port)]);
  await says(replica, ['INFO', 'replication'], /master_link_status:up/);
  const sentinel = await startServer(async (directory) => {
    const file = join(directory, 'sentinel.conf');
    await writeFile(
      file,
      `sentinel monitor ${name} ${HOST} ${master.port} 1\n` +
        `sentinel down-after-milliseconds ${name} ${downAfter}\n` +
        `sentinel failover-timeout ${name} 3000\n`,
    );
    return [file, '--sentinel'];
  });
  await says(sentinel, ['SENTINEL', 'REPLICAS', name], /master-link-status,ok/);
  return { name, sentinel, ...group([master, replica], [sentinel], [sentinel, master, replica]) };
}

/** Repeats `attempt` until it neither throws nor rejects. */
export async function eventually<T>(attempt: () => T | Promise<T>, patience = 25_000): Promise<T> {
  const deadline = Date.now() + patience;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (Date.now() > deadline) throw error;
      await sleep(20);
    }
  }
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, HOST);
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

function group(servers: RedisServer[], entrances: RedisServer[], all: RedisServer[]): RedisGroup {
  return {
    servers,
    urls: entrances.map(({ url }) => url),
    stop: async () => void (await Promise.all(all.map((server) => server.stop()))),
  };
}

function says(server: RedisServer, command: string[], pattern: RegExp): Promise<void> {
  return eventually(async () => {
    const reply = String(await server.command(...command));
    if (!pattern.test(reply)) throw new Error(`${command.join(' ')} lacks ${pattern}: ${reply}`);
  });
}

type Arguments = (directory: string) => string[] | Promise<string[]>;

async function startServer(argumentsFor: Arguments, retries = 3): Promise<RedisServer> {
  const directory = await mkdtemp(join(tmpdir(), 'nestjs-cached-redis-'));
  const port = await freePort();
  const args = [...(await argumentsFor(directory)), '--port', `${port}`, '--bind', HOST];
  const password = args.includes('--requirepass')
    ? args[args.indexOf('--requirepass') + 1]
    : undefined;
  const url = `redis://${HOST}:${port}`;
  let running: Awaited<ReturnType<typeof launch>>;
  try {
    running = await launch(args, directory);
  } catch (error) {
    await rm(directory, { recursive: true, force: true });
    // Another process can take a free port before Redis binds it.
    if (retries > 0 && /already in use/.test(String(error))) {
      return startServer(argumentsFor, retries - 1);
    }
    throw error;
  }
  return {
    url,
    port,
    get pid() {
      return running.child.pid!;
    },
    async command<Reply>(...command: (string | number | Buffer)[]) {
      const client = createClient({ url, password, RESP: 2, socket: { reconnectStrategy: false } });
      await client.on('error', () => undefined).connect();
      try {
        return await client.sendCommand<Reply>(
          command.map((arg) => (typeof arg === 'number' ? String(arg) : arg)),
        );
      } finally {
        client.destroy();
      }
    },
    freeze: () => void running.child.kill('SIGSTOP'),
    resume: () => void running.child.kill('SIGCONT'),
    kill: () => running.kill(),
    async start() {
      running = await launch(args, directory);
    },
    async stop() {
      await running.kill();
      await rm(directory, { recursive: true, force: true, maxRetries: 3 });
    },
  };
}

async function launch(args: string[], directory: string) {
  const { command, env } = await serverBinary('redis-server');
  const child = spawn(command, args, { cwd: directory, env: { ...process.env, ...env } });
  const end = () => void child.kill('SIGKILL');
  process.once('exit', end);
  const exited = new Promise((resolve) => child.once('close', resolve));
  void exited.then(() => process.off('exit', end));

  let log = '';
  await new Promise<void>((resolve, reject) => {
    const read = (chunk: Buffer) => {
      log = log.slice(-4000) + chunk.toString();
      if (/Ready to accept connections|\+monitor master/.test(log)) resolve();
    };
    child.stdout.on('data', read);
    child.stderr.on('data', read);
    child.once('error', reject);
    void exited.then(() => reject(new Error(`redis-server did not start:\n${log}`)));
  });
  return {
    child,
    async kill() {
      end();
      await exited;
    },
  };
}
