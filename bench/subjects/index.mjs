// A subject is a module of this folder, with a `provider(setup)` that returns a class whose `find`
// caches `setup.load`. With `setup.url`, it caches in that Redis.

const subject = (label, module, setup = {}) => ({ label, module, setup });
const ours = (detail, setup) => subject(`nestjs-cached${detail && `, ${detail}`}`, 'ours', setup);
const isolation = 'reference';

export const SUBJECTS = {
  ours: ours("'reference'", { isolation }),
  'ours-copy': ours('default copy'),
  'ours-freeze': ours("'freeze'", { isolation: 'freeze' }),
  'ours-tag': ours('one tag', { isolation, tags: (id) => [`user:${id}`] }),
  'ours-partition': ours('partition', { isolation, root: { partition: () => 'acme' } }),
  'ours-events': ours('events subscriber', { isolation, subscribe: true }),
  'ours-cascade': ours('cascade', { isolation, root: { cascade: true } }),
  'ours-max-10': ours('max: 10', { isolation, max: 10 }),
  'ours-redis': ours(''),
  'ours-local': ours('local copy', { local: true }),
  'ours-local-reference': ours("local copy, 'reference'", { local: true, isolation }),
  'ours-memory': ours('memory store', { url: undefined }),
  'ours-memory-reference': ours("memory store, 'reference'", { url: undefined, isolation }),

  uncached: subject('No cache', 'uncached'),
  floor: subject('Map by hand (the floor)', 'floor'),
  'structured-clone': subject('Map and structuredClone', 'structured-clone'),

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
