import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, beforeEach } from 'node:test';
import mongoose from 'mongoose';
import { freePort } from '../../support/redis.js';

/** Starts the program that MONGOD names, and points MONGODB_URL at a database that starts empty. */
export async function useMongoDb(): Promise<void> {
  const data = mkdtempSync(join(tmpdir(), 'nestjs-cached-mongodb-'));
  const port = await freePort();
  const flags = ['--dbpath', data, '--bind_ip', '127.0.0.1', '--port', `${port}`, '--nounixsocket'];
  const server = spawn(process.env.MONGOD!, flags, { stdio: 'ignore' });
  const exited = once(server, 'exit');
  const kill = () => server.kill('SIGKILL');
  process.once('exit', kill);

  process.env.MONGODB_URL = `mongodb://127.0.0.1:${port}/blog`;
  // The driver waits for the server.
  const connection = await mongoose.createConnection(process.env.MONGODB_URL).asPromise();
  beforeEach(() => connection.dropDatabase());
  after(async () => {
    await connection.close();
    kill();
    await exited;
    rmSync(data, { recursive: true, force: true });
  });
}
