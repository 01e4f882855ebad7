import type { Page } from '../../core/store.js';
import { namedKey } from '../../keys/key.js';
import type { Bucket } from './bucket.js';
import { parseEntry } from './entry-format.js';

type Listed = [cursor: Buffer, entries: [name: Buffer, header: Buffer][]];

/** Walks the buckets in turn. A cursor is a bucket's index and the cursor of SCAN on its server. */
export async function listEntries(
  buckets: readonly Bucket[],
  stem: string,
  cursor = '0:0',
  limit: number,
): Promise<Page> {
  const [, index, scan] = /^(\d+):(\d{1,20})$/.exec(cursor) ?? [];
  const bucket = buckets[Number(index)] as Bucket | undefined;
  if (!bucket) return { entries: [] };

  const input = { stem, cursor: scan, limit: Math.min(Math.max(Math.ceil(limit), 1), 1000) };
  const { results, time } = await bucket.run<Listed>('list', input);
  const entries = results[1].map(([name, header]) => {
    const { age, ttl, tags } = parseEntry(header, time);
    return { key: namedKey(name.toString().slice(stem.length)), age, ttl, tags };
  });
  const next = results[0].toString();
  if (next !== '0') return { entries, cursor: `${index}:${next}` };
  return bucket === buckets.at(-1) ? { entries } : { entries, cursor: `${Number(index) + 1}:0` };
}
