import type { CacheSpec } from '../../core/store.js';
import type { Keyspace } from './keyspace.js';
import { segment } from './names.js';
import type { ScriptReply, Shard } from './shard.js';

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

export function limitKeys({ base }: Shard, { name }: ScriptLimit): string[] {
  return [`${base}/order${name}`, `${base}/weights${name}`];
}

/** Counts a new entry of a Cluster against its limits, and returns the names that this evicted. */
export async function trackInCluster(
  keyspace: Keyspace,
  name: string,
  limits: readonly ScriptLimit[],
  keptFor: number | undefined,
): Promise<string[]> {
  const replies = await atEachLimit(keyspace, 'track', limits, { name, keptFor });
  const victims = replies.flatMap(({ results }) => results[0]);
  return evict(keyspace, victims);
}

/** Removes entries that a limit has let go, and returns the names of those that were valid. */
export async function evict(keyspace: Keyspace, victims: readonly Buffer[]): Promise<string[]> {
  const evictions = victims.map(String).map((victim) => {
    const { shard, key } = keyspace.locate(victim);
    return shard.run<[Buffer[]]>('evict', { names: [victim] }, [key]);
  });
  return (await Promise.all(evictions)).flatMap(({ results }) => results[0].map(String));
}

export async function untrackInCluster(
  keyspace: Keyspace,
  names: readonly string[],
  limits: readonly ScriptLimit[],
): Promise<void> {
  await atEachLimit(keyspace, 'untrack', limits, { names });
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
      const keys = limitKeys(shard, limit);
      return shard.run<[Buffer[]]>(operation, { ...input, limits: [limit] }, keys);
    }),
  );
}
