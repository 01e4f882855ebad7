import type { Page } from '../../core/store.js';
import { namedKey } from '../../keys/key.js';
import { parseEntry } from './entry-format.js';
import type { Shard } from './shard.js';

type Scanned = [cursor: Buffer, names: Buffer[]];
type Listed = [name: Buffer, header: Buffer][];

/** Walks the shards in turn. A cursor is a shard's index and the cursor of SCAN on its server. */
export async function listEntries(
  shards: readonly Shard[],
  namePrefix: string,
  cursor = '0:0',
  limit: number,
): Promise<Page> {
  const [, index, scan] = /^(\d+):(\d{1,20})$/.exec(cursor) ?? [];
  const shard = shards[Number(index)] as Shard | undefined;
  if (!shard) return { entries: [] };

  const input = { namePrefix, cursor: scan, limit: Math.min(Math.max(Math.ceil(limit), 1), 1000) };
  const [nextScan, names] = (await shard.run<Scanned>('scan', input)).results;
  const keys = names.map((name) => shard.base + name.toString());
  const { results, time } = await shard.run<Listed>('list', { count: keys.length }, keys);
  const entries = results.map(([name, header]) => {
    const { age, ttl, tags } = parseEntry(header, time);
    return { key: namedKey(name.toString().slice(namePrefix.length)), age, ttl, tags };
  });
  const next = nextScan.toString();
  if (next !== '0') return { entries, cursor: `${index}:${next}` };
  return shard === shards.at(-1) ? { entries } : { entries, cursor: `${Number(index) + 1}:0` };
}
