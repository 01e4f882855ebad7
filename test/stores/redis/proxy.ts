import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

export interface Pipe {
  readonly client: Socket;
  readonly server: Socket;
  subscribes: boolean;
}

/** Stands between a store and a Redis on loopback, so that a test can hold back or cut traffic. */
export async function startProxy(port: number) {
  const pipes = new Set<Pipe>();
  let holding: (pipe: Pipe, direction: 'request' | 'reply') => boolean = () => false;
  let held: (() => void)[] = [];

  const listener = createServer({ noDelay: true }, (client) => {
    const server = connect({ port, host: '127.0.0.1', noDelay: true });
    const pipe = { client, server, subscribes: false };
    pipes.add(pipe);
    for (const [from, to] of [
      [client, server],
      [server, client],
    ]) {
      const direction = from === client ? 'request' : 'reply';
      const pass = (act: () => void) => (holding(pipe, direction) ? held.push(act) : act());
      from.on('data', (chunk: Buffer) => {
        pipe.subscribes ||= /^subscribe\r$/im.test(chunk.toString('latin1'));
        pass(() => to.write(chunk));
      });
      from.on('error', () => undefined).on('close', () => pass(() => to.end()));
    }
  }).listen(0, '127.0.0.1');
  await once(listener, 'listening');

  function disconnect(): void {
    held = [];
    for (const { client, server } of pipes) [client, server].forEach((socket) => socket.destroy());
    pipes.clear();
  }

  return {
    url: `redis://127.0.0.1:${(listener.address() as AddressInfo).port}`,
    /** Holds back the traffic that matches, by default all of it, and closes nothing. */
    hold(matches: typeof holding = () => true): void {
      holding = matches;
    },
    heldCount: () => held.length,
    release(): void {
      holding = () => false;
      for (const act of held.splice(0)) act();
    },
    disconnect,
    stop(): void {
      listener.close();
      disconnect();
    },
  };
}
