/**
 * The least that a hit can cost with a client: an MGET of the entry and one more key, as ours sends
 * it, and `JSON.parse`. There is no timeout, and nothing is checked.
 */
export const provider = ({ load, url, client }) =>
  class {
    async onModuleInit() {
      this.redis = await CLIENTS[client](url);
      await this.redis.set('version', '1');
    }

    async find(id) {
      const [, bytes] = await this.redis.mget(['version', `entry:${id}`]);
      if (bytes !== null) return JSON.parse(bytes.toString());
      const value = await load(id);
      await this.redis.set(`entry:${id}`, JSON.stringify(value));
      return value;
    }
  };

const CLIENTS = {
  async 'node-redis'(url) {
    const { createClient, RESP_TYPES } = await import('redis');
    const client = await createClient({ url, RESP: 2 }).connect();
    const options = { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer }, timeout: 0 };
    return {
      mget: (keys) => client.sendCommand(['MGET', ...keys], options),
      set: (key, text) => client.set(key, text),
    };
  },
  async ioredis(url) {
    const { Redis } = await import('ioredis');
    const client = new Redis(url);
    return { mget: (keys) => client.mgetBuffer(keys), set: (key, text) => client.set(key, text) };
  },
};
