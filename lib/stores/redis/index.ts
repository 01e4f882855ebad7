export type { LocalCopyOptions, RedisStoreOptions, SentinelOptions } from './options.js';
export { redisStore } from './redis-store.js';
