import { spawn, type ChildProcess } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { KeyvMemcache } from '@keyv/memcache';
import { Keyv } from 'keyv';
import { serverBinary } from './binaries.js';
import { eventually, freePort } from './redis.js';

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
    const port = await freePort();
    // The user matters only to root, whom memcached refuses to run as.
    const args = ['-l', HOST, '-p', String(port), '-U', '0', '-t', '1', '-u', 'nobody'];
    const server = new Memcached(port, spawn(command, args, { env, stdio: 'ignore' }));
    await eventually(() => server.ask('stats'));
    return server;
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
