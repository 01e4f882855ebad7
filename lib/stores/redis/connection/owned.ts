import type { RedisSettings } from '../options.js';
import type { Connection } from './connection.js';
import { requireCurrent, senderFor, subscribe } from './node-redis.js';
import { Reconnector, subscription } from './reconnector.js';
import { type NodeRedis, topologyOf } from './topologies.js';

/** Makes the store's own connection, with node-redis. */
export async function connect(options: RedisSettings): Promise<Connection> {
  const redis = await loadNodeRedis();
  requireCurrent(redis);
  const topology = topologyOf(redis, options);
  const reconnector = new Reconnector(
    async (session) => senderFor(await topology.dial(session)),
    options.timeout,
  );
  let subscriber: Reconnector<void> | undefined;
  return {
    clustered: options.cluster !== undefined,
    keyPrefix: '',
    attempted: reconnector.attempted,
    get generation() {
      return reconnector.generation;
    },
    send: (command, keys, args) => reconnector.use((send) => send(command, keys, args)),
    listen(channels, onSignal) {
      subscriber = subscription(
        async (session) => subscribe(await topology.dialOne(session), channels, onSignal),
        onSignal,
      );
      return subscriber.attempted;
    },
    close() {
      reconnector.close();
      subscriber?.close();
      topology.close?.();
    },
  };
}

async function loadNodeRedis(): Promise<NodeRedis> {
  // A bundler fails the build on a literal name that is not installed.
  const name = 'redis';
  try {
    return (await import(/* webpackIgnore: true */ name)) as NodeRedis;
  } catch (cause) {
    throw new Error(
      'redisStore could not load the "redis" package. Run "npm install redis", or pass a ' +
        'node-redis or ioredis client of your own as the "client" option.',
      { cause },
    );
  }
}
