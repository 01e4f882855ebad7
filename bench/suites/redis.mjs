import { number, page, row } from '../harness/data.mjs';
import { atMost, busier, costs, faster } from './targets.mjs';

const TAGGING = ['async-cache-dedupe', 'bentocache'];
const PEERS = ['cache-manager', ...TAGGING];
/** With ioredis's `enableAutoPipelining`. The client of cache-manager pipelines by itself. */
const PIPELINED = ['async-cache-dedupe-pipelined', 'bentocache-pipelined'];

const tags = (id) => [`user:${id}`];
const CROWD = { callers: 64, batchSize: 2000 };

const hits = (id, title, setup, peers, ratio) => ({
  id,
  title,
  measure: 'calls.hitsPerSecond',
  unit: 'hits/s',
  setup: { batchSize: 100, ...setup },
  subjects: ['ours-redis', ...peers],
  targets: ratio ? [busier(ratio, 'the best peer', 'ours-redis', peers)] : [],
});

const trips = (id, title, setup, peers, most) => ({
  id,
  title: `Round trips of ${title}`,
  measure: 'round-trips.roundTrips',
  unit: 'round trips',
  rounds: 1,
  setup: { keys: 1, ...setup },
  subjects: ['ours-redis', ...peers],
  targets: [atMost(most, 'Round trips', (of) => of('ours-redis'))],
});

const tagInvalidation = (id, keys) => ({
  id,
  title: `Invalidating a tag of ${keys.toLocaleString('en')} entries`,
  measure: 'invalidation.tagInvalidation',
  unit: 'µs',
  setup: { keys, callers: 64 },
  subjects: ['ours-redis'],
});

const fleet = (members) => ({
  id: `fleet-${members}`,
  title: `Invalidating an entry with a local copy in ${members} other process${members > 1 ? 'es' : ''}`,
  measure: 'invalidation.fleetInvalidation',
  unit: 'µs',
  rounds: 1,
  setup: { members, keys: 200 },
  subjects: ['ours-redis'],
});

const rows = [
  hits('concurrent', 'Hits, 64 callers', CROWD, [...PEERS, ...PIPELINED], 2),
  hits('concurrent-tag', 'Hits with a tag, 64 callers', { ...CROWD, tags }, PIPELINED),
  {
    ...hits('single', 'Hits, one caller', {}, PEERS),
    subjects: ['ours-redis', 'ours-ioredis', 'bare-node-redis', 'bare-ioredis', ...PEERS],
    targets: [
      busier(1, 'the best peer', 'ours-redis', PEERS),
      busier(1, 'the best peer, over ioredis', 'ours-ioredis', PEERS),
      busier(0.9, "node-redis's own MGET", 'ours-redis', ['bare-node-redis']),
    ],
  },
  hits('single-tag', 'Hits with a tag, one caller', { tags }, TAGGING, 1),
  hits('large', 'Hits on 50 KB, one caller', { value: page, keys: 100, batchSize: 20 }, PEERS, 1),
  trips('trips-hit', 'a hit', {}, PEERS, 1),
  trips('trips-hit-tag', 'a hit with a tag', { tags }, TAGGING, 1),
  trips('trips-miss', 'a miss', { missing: true }, PEERS, 2),
  trips('trips-miss-tag', 'a miss with a tag', { missing: true, tags }, TAGGING, 2),
  trips('trips-batch', 'a batch of 100 hits', { keys: 100, batched: true }, [], 1),
  tagInvalidation('tag-100', 100),
  {
    ...tagInvalidation('tag-100k', 100_000),
    // The cost should be the same. The margin is the noise of timing a single round trip.
    targets: [
      atMost(
        1.5,
        'Time against 100 entries',
        (of) => of('ours-redis') / of('ours-redis', 'tag-100'),
      ),
    ],
  },
  {
    id: 'local',
    title: 'Hit in the local copy, six-field row',
    measure: 'calls.hit',
    unit: 'ns',
    subjects: [
      ...['ours-local', 'ours-memory', 'bentocache-two-tier'],
      ...['ours-local-reference', 'ours-memory-reference', 'bentocache-two-tier-reference'],
    ],
    targets: [
      costs(2, 'Time against the memory store', 'ours-local', 'ours-memory'),
      costs(2, "The same with 'reference'", 'ours-local-reference', 'ours-memory-reference'),
      faster(20, "bentocache's two tiers", 'ours-local', ['bentocache-two-tier']),
    ],
  },
  ...[1, 4, 16].map(fleet),
];

export const redis = {
  rows,
  setup: { argument: number, value: row, keys: 1000, max: 10_000, duration: 1500 },
};
