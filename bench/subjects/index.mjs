// A subject is a module of this folder, with a `provider(setup)` that returns a class whose `find`
// caches `setup.load`. With `setup.url`, it caches in that Redis.

const subject = (label, module, setup = {}) => ({ label, module, setup });
const ours = (detail, setup) => subject(`nestjs-cached${detail && `, ${detail}`}`, 'ours', setup);
const isolation = 'reference';
const cascade = { isolation, root: { cascade: true } };
const follows = subject('nestjs-cached, follow', 'follow', { isolation });
/** It runs on that major version of Node, whichever runs the benchmark. */
const onNode = (node, { label, ...rest }) => ({ ...rest, label: `${label}, Node ${node}`, node });
const imported = (label, specifier, commonJs) => subject(label, undefined, { specifier, commonJs });

export const SUBJECTS = {
  ours: ours("'reference'", { isolation }),
  'ours-copy': ours('default copy'),
  'ours-freeze': ours("'freeze'", { isolation: 'freeze' }),
  'ours-tag': ours('one tag', { isolation, tags: (id) => [`user:${id}`] }),
  'ours-partition': ours('partition', { isolation, root: { partition: () => 'acme' } }),
  'ours-events': ours('events subscriber', { isolation, subscribe: true }),
  'ours-cascade': ours('cascade', cascade),
  'ours-follow': follows,
  'ours-node-20': onNode(20, ours("'reference'", { isolation })),
  'ours-cascade-node-20': onNode(20, ours('cascade', cascade)),
  'ours-follow-node-20': onNode(20, follows),
  'ours-node-24': onNode(24, ours("'reference'", { isolation })),
  'ours-cascade-node-24': onNode(24, ours('cascade', cascade)),
  'ours-follow-node-24': onNode(24, follows),
  'ours-get-or-load': subject("nestjs-cached, 'reference'", 'get-or-load', { root: { isolation } }),
  'ours-get-or-load-copy': subject('nestjs-cached, default copy', 'get-or-load'),
  'ours-max-10': ours('max: 10', { isolation, max: 10 }),
  'ours-redis': ours(''),
  'ours-ioredis': ours('borrowed ioredis', { client: 'ioredis' }),
  'ours-local': ours('local copy', { local: true }),
  'ours-local-reference': ours("local copy, 'reference'", { local: true, isolation }),
  'ours-memory': ours('memory store', { url: undefined }),
  'ours-memory-reference': ours("memory store, 'reference'", { url: undefined, isolation }),
  'ours-import': imported('nestjs-cached', '../../dist/esm/index.js'),
  'ours-require': imported('nestjs-cached, CommonJS', '../../dist/cjs/index.js', true),

  'official-import': imported('@nestjs/cache-manager', '@nestjs/cache-manager'),
  'bare-node-redis': subject('MGET by hand, node-redis', 'bare-client', { client: 'node-redis' }),
  'bare-ioredis': subject('MGET by hand, ioredis', 'bare-client', { client: 'ioredis' }),
  uncached: subject('No cache', 'uncached'),
  floor: subject('Map by hand (the floor)', 'floor'),
  'structured-clone': subject('lru-cache and structuredClone', 'structured-clone'),

  'lru-cache': subject('lru-cache by hand', 'lru-cache'),
  'lru-cache-fetch': subject('lru-cache fetch()', 'lru-cache', { fetch: true }),
  memoizee: subject('memoizee', 'memoizee'),
  'memoizee-promise': subject('memoizee, promise: true', 'memoizee', { promise: true }),
  'memoizee-unbounded': subject('memoizee, no max', 'memoizee', { max: undefined }),
  'cache-manager': subject('cache-manager', 'cache-manager'),
  'async-cache-dedupe': subject('async-cache-dedupe', 'async-cache-dedupe'),
  'async-cache-dedupe-pipelined': subject('async-cache-dedupe, pipelined', 'async-cache-dedupe', {
    pipelined: true,
  }),
  bentocache: subject('bentocache', 'bentocache'),
  'bentocache-pipelined': subject('bentocache, pipelined', 'bentocache', { pipelined: true }),
  'bentocache-two-tier': subject('bentocache, two tiers', 'bentocache', {
    local: true,
    serialize: true,
  }),
  'bentocache-two-tier-reference': subject('bentocache, two tiers, no copy', 'bentocache', {
    local: true,
  }),
};
