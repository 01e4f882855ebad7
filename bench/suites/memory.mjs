import { flatObject, nestedObject, number, page, row, string } from '../harness/data.mjs';
import { atMost, costs, faster } from './targets.mjs';

/** The peers that take a function, and share one run of it among concurrent callers. */
const MEMOIZERS = [
  'lru-cache-fetch',
  'memoizee',
  'cache-manager',
  'async-cache-dedupe',
  'bentocache',
];
const PEERS = ['lru-cache', ...MEMOIZERS];

const HIT = { measure: 'calls.hit', unit: 'ns' };
const BYTES = { unit: 'bytes', rounds: 1 };

const PRIMITIVE_HIT = {
  ...HIT,
  subjects: ['ours', 'ours-copy', 'floor', ...PEERS],
  targets: [
    faster(1, 'the best memoizer', 'ours', MEMOIZERS),
    faster(7, 'cache-manager', 'ours', ['cache-manager']),
    costs(1.25, 'Time against the floor', 'ours', 'floor'),
  ],
};
/** Most of the time of a hit in memoizee goes to its limit, so it also runs without one. */
const WITH_UNBOUNDED = {
  ...PRIMITIVE_HIT,
  subjects: [...PRIMITIVE_HIT.subjects, 'memoizee-unbounded'],
  targets: [
    ...PRIMITIVE_HIT.targets,
    faster(1, 'memoizee with no max', 'ours', ['memoizee-unbounded']),
  ],
};
const OBJECT_HIT = {
  ...HIT,
  subjects: ['ours', 'ours-copy', ...PEERS],
  targets: [faster(1, 'the best peer', 'ours', PEERS)],
};
const COPY = {
  ...HIT,
  subjects: ['ours-copy', 'ours-freeze', 'cache-manager', 'structured-clone'],
};

/** `cascade` and `follow` use AsyncLocalStorage, which Node 24 implements without promise hooks. */
const ON_EACH_NODE = [20, 24].flatMap((node) =>
  ['ours', 'ours-cascade', 'ours-follow'].map((subject) => `${subject}-node-${node}`),
);

const entries = (count) => ({ keys: count, max: count });
const growth = (of, subject) => of(subject) / of(subject, 'entries-100k');

const rows = [
  { id: 'hit-number', title: 'Hit, number argument', ...WITH_UNBOUNDED },
  {
    id: 'hit-string',
    title: 'Hit, string argument',
    ...WITH_UNBOUNDED,
    setup: { argument: string },
  },
  {
    id: 'hit-object',
    title: 'Hit, small object argument',
    ...OBJECT_HIT,
    setup: { argument: flatObject },
  },
  {
    id: 'hit-nested',
    title: 'Hit, nested argument with an array, 50,000 distinct',
    ...HIT,
    subjects: ['ours', ...PEERS],
    setup: { argument: nestedObject, ...entries(50_000) },
    targets: [
      faster(0.8, 'lru-cache by hand', 'ours', ['lru-cache']),
      faster(1, 'cache-manager', 'ours', ['cache-manager']),
    ],
  },
  {
    id: 'get-or-load',
    title: "Hit of getOrLoad(key, loader, { ttl: '10m' })",
    ...HIT,
    subjects: ['ours-get-or-load', 'ours-get-or-load-copy', 'cache-manager'],
    setup: { argument: string },
    targets: [
      faster(2.5, "cache-manager's wrap", 'ours-get-or-load', ['cache-manager']),
      faster(2.5, 'it with the default copy', 'ours-get-or-load-copy', ['cache-manager']),
    ],
  },
  {
    id: 'copy-row',
    title: 'Hit with isolation, six-field row',
    ...COPY,
    targets: [faster(2.5, 'cache-manager, which does not copy', 'ours-copy', ['cache-manager'])],
  },
  {
    id: 'copy-50kb',
    title: 'Hit with isolation, 50 KB',
    ...COPY,
    setup: { value: page, keys: 20, batchSize: 100 },
    targets: [faster(5, 'structuredClone', 'ours-copy', ['structured-clone'])],
  },
  {
    id: 'miss',
    title: 'Miss with eviction',
    measure: 'calls.miss',
    unit: 'ns',
    setup: { keys: 20_000, duration: 800 },
    subjects: ['ours', 'ours-copy', 'ours-cascade', ...PEERS, 'memoizee-promise'],
    targets: [faster(1, 'the best peer that shares loads', 'ours', MEMOIZERS)],
  },
  {
    id: 'miss-50kb',
    title: 'Miss with eviction and isolation, 50 KB',
    measure: 'calls.miss',
    unit: 'ns',
    setup: { value: page, keys: 200, max: 100, batchSize: 10, duration: 800 },
    subjects: ['ours-copy', 'structured-clone'],
    targets: [costs(1, 'Time against structuredClone', 'ours-copy', 'structured-clone')],
  },
  {
    id: 'many-methods',
    title: 'Hit, 50 methods of 50 classes in turn',
    ...PRIMITIVE_HIT,
    setup: { classes: 50, keys: 20 },
  },
  {
    id: 'features',
    title: 'Hit with one feature on',
    ...HIT,
    subjects: ['ours', 'ours-tag', 'ours-partition', 'ours-events', 'ours-cascade', 'ours-follow'],
    targets: [
      costs(1.5, 'Time with one tag against none', 'ours-tag', 'ours'),
      costs(1.5, 'Time in a partition against none', 'ours-partition', 'ours'),
    ],
  },
  {
    id: 'unrelated-promise',
    title: 'An awaited call elsewhere in the process, while a load runs',
    setup: { isLoading: true },
    measure: 'calls.unrelatedPromise',
    unit: 'ns',
    subjects: ON_EACH_NODE,
  },
  {
    id: 'async-context',
    title: 'Hit while a load runs',
    setup: { isLoading: true },
    ...HIT,
    subjects: ON_EACH_NODE,
  },
  {
    id: 'entries-100k',
    title: 'Hit among 100,000 entries',
    ...HIT,
    setup: entries(100_000),
    subjects: ['ours', 'floor'],
  },
  {
    id: 'entries-1m',
    title: 'Hit among 1,000,000 entries',
    ...HIT,
    setup: entries(1_000_000),
    subjects: ['ours', 'floor'],
    targets: [
      atMost(
        1,
        "Growth from 100,000 against the Map's",
        (of) => growth(of, 'ours') / growth(of, 'floor'),
      ),
    ],
  },
  {
    id: 'overhead',
    title: 'Overhead per entry, at 1,000,000',
    measure: 'bytes.overheadPerEntry',
    ...BYTES,
    setup: entries(1_000_000),
    subjects: ['ours', 'floor', 'lru-cache'],
    targets: [atMost(200, 'Bytes', (of) => of('ours'))],
  },
  {
    id: 'allocation',
    title: 'Allocated per hit',
    measure: 'bytes.allocatedPerHit',
    ...BYTES,
    subjects: ['ours', 'ours-tag', 'ours-copy', 'floor', 'lru-cache', 'memoizee'],
    targets: [atMost(0, 'Whole bytes', (of) => Math.floor(of('ours')))],
  },
  {
    id: 'idle',
    title: 'Each of 1,000 providers with an idle cache, max: 1e6',
    measure: 'bytes.bytesPerIdleCache',
    ...BYTES,
    setup: { caches: 1000, max: 1e6 },
    subjects: ['ours', 'ours-max-10', 'uncached'],
    targets: [costs(1.1, 'Size against max: 10', 'ours', 'ours-max-10')],
  },
];

export const memory = {
  rows,
  setup: { argument: number, value: row, keys: 1000, max: 10_000, duration: 400 },
};
