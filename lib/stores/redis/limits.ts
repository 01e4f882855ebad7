import type { CacheSpec } from '../../core/store.js';
import type { Keyspace } from './keyspace.js';
import { segment } from './names.js';
import type { ScriptReply } from './shard.js';

/** A limit as the script takes it. */
export interface ScriptLimit {
  readonly name: string;
  readonly most: number;
  /** What the entry at hand counts for. */
  readonly weight: number;
}

/** The limits that an entry of this many bytes counts against. */
export function limitsOf({ name, max, budget }: CacheSpec, bytes: number): ScriptLimit[] {
  const limits = [
    { name: `/max:${segment(name)}`, most: max ?? Infinity, weight: 1 },
    {
      name: `/bytes:${segment(budget?.name ?? '')}`,
      most: budget?.bytes ?? Infinity,
      weight: bytes,
    },
  ];
  return limits.filter(({ most }) => most < Infinity);
}

/** Counts a new entry of a Cluster against its limits, and returns the names that this evicted. */
export async function trackInCluster(
  keyspace: Keyspace,
  name: string,
  limits: readonly ScriptLimit[],
  keptFor: number | undefined,
): Promise<string[]> {
  const replies = await atEachLimit(keyspace, 'track', limits, { name, keptFor });
  const victims = replies.flatMap(({ results }) => results[0].map(String));
  const evictions = victims.map((victim) => {
    const { shard, key } = keyspace.locate(victim);
    return shard.run<[Buffer[]]>('evict', { names: [victim] }, [key]);
  });
  return (await Promise.all(evictions)).flatMap(({ results }) => results[0].map(String));
}

export async function untrackInCluster(
  keyspace: Keyspace,
  name: string,
  limits: readonly ScriptLimit[],
): Promise<void> {
  await atEachLimit(keyspace, 'untrack', limits, { name });
}

function atEachLimit(
  keyspace: Keyspace,
  operation: 'track' | 'untrack',
  limits: readonly ScriptLimit[],
  input: object,
): Promise<ScriptReply<[victims: Buffer[]]>[]> {
  return Promise.all(
    limits.map((limit) => {
      const { shard } = keyspace.locate(limit.name);
      const keys = ['order', 'weights'].map((part) => `${shard.base}/${part}${limit.name}`);
      return shard.run<[Buffer[]]>(operation, { ...input, limits: [limit] }, keys);
    }),
  );
}
