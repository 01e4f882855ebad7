import { spawn, type ChildProcess } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { KeyvMemcache } from '@keyv/memcache';
import { Keyv } from 'keyv';
import { until } from '../../lib/testing/store-contract/peer.js';
import { serverBinary } from './binaries.js';

const HOST = '127.0.0.1';

/** A real memcached on loopback. */
export class Memcached {
  private readonly adapters: KeyvMemcache[] = [];

  private constructor(
    readonly port: number,
    readonly process: ChildProcess,
  ) {}

  static async start(): Promise<Memcached> {
    const { command, env } = serverBinary('memcached');
    const portFile = join(tmpdir(), `memcached-${randomUUID()}`);
    // Port -1 is any free one. The user matters only to root, whom memcached refuses to run as.
    const child = spawn(command, ['-l', HOST, '-p', '-1', '-U', '0', '-t', '1', '-u', 'nobody'], {
      env: { ...env, MEMCACHED_PORT_FILENAME: portFile },
      stdio: ['ignore', 'ignore', 'inherit'],
    });
    await until('memcached listens', () => existsSync(portFile));
    const port = Number(/TCP INET: (\d+)/.exec(readFileSync(portFile, 'utf8'))?.[1]);
    rmSync(portFile);
    return new Memcached(port, child);
  }

  /** A Keyv instance with a connection of its own, by default in an empty namespace. */
  keyv(namespace: string = randomUUID(), options: object = { timeout: 20 }): Keyv {
    const quiet = { logger: { log() {} }, ...options };
    const store = new KeyvMemcache(`${HOST}:${this.port}`, quiet);
    this.adapters.push(store);
    return new Keyv({ store, namespace });
  }

  /** Sends a command of the text protocol whose answer ends in `END`. */
  async ask(command: string): Promise<string> {
    const socket = connect(this.port, HOST);
    socket.write(`${command}\r\n`);
    let answer = '';
    for await (const chunk of socket) {
      answer += String(chunk);
      if (answer.startsWith('BUSY')) return this.ask(command);
      if (answer.endsWith('END\r\n')) break;
    }
    return answer;
  }

  async stop(): Promise<void> {
    for (const adapter of this.adapters) adapter.client.close();
    if (this.process.exitCode !== null || this.process.signalCode !== null) return;
    this.process.kill('SIGKILL');
    await once(this.process, 'exit');
  }
}
