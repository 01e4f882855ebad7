import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** Stands before a server on loopback, and delays each of its answers by `delay` milliseconds. */
export async function startSlowProxy(port: number) {
  const sockets = new Set<Socket>();
  const listener = createServer({ noDelay: true }, (client) => {
    const server = connect({ port, host: '127.0.0.1', noDelay: true });
    client.pipe(server);
    let last: Promise<unknown> = Promise.resolve();
    server.on('data', (chunk: Buffer) => {
      const due = proxy.delay > 0 && new Promise((resolve) => setTimeout(resolve, proxy.delay));
      last = last.then(() => due).then(() => client.write(chunk));
    });
    for (const socket of [client, server]) sockets.add(socket.on('error', () => undefined));
  }).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const proxy = {
    port: (listener.address() as AddressInfo).port,
    delay: 0,
    stop(): void {
      listener.close();
      for (const socket of sockets) socket.destroy();
    },
  };
  return proxy;
}
