import { sameTags } from '../../../core/tags.js';
import { now } from '../../../time/clock.js';
import type { Bucket, Stamp } from '../bucket.js';
import { isEntryOf, parseEntry, sequenceOf, type StoredEntry } from '../entry-format.js';
import type { Place } from '../keyspace.js';
import { EVERYTHING } from '../names.js';
import { Batcher } from './batcher.js';

/** What a process remembers of an entry that was a hit. */
export interface Sighting {
  readonly place: Place;
  readonly tags: readonly string[];
  /** The marks of its cache and of its tags. */
  readonly marks: readonly string[];
  /** The bucket's stamp when those marks were last seen to stand. */
  stamp: Stamp;
}

export interface Reread {
  readonly sighting: Sighting;
  /** Gets the entry only if it is fresh and valid. Anything else is for the script to settle. */
  readonly settle: (entry: StoredEntry | undefined) => void;
}

/** Whether no mark of a sighting was invalidated after an entry was stored. */
type MarksCheck = (sighting: Sighting, entry: Buffer, stamp: Stamp) => boolean;

/** A stamp that has lasted this long is expected to last through the next read. */
const CALM = 1000;

/**
 * Reads entries that are expected to be hits with one MGET, which costs Redis a tenth of a script.
 * It includes the bucket's stamp: if that is unchanged, no mark was invalidated. While marks are
 * being invalidated, an HMGET in the same round trip fetches the entries' own. That is not atomic,
 * but a mark that stands after an entry was read also stood while it was.
 */
export function rereads(): Batcher<Reread> {
  return new Batcher(async (bucket, batch) => {
    const entries = bucket.isVerified() ? await readEntries(bucket, batch) : [];
    batch.forEach(({ settle }, i) => settle(entries[i]));
  });
}

async function readEntries(
  bucket: Bucket,
  batch: readonly Reread[],
): Promise<(StoredEntry | undefined)[]> {
  const calm =
    batch.every(({ sighting }) => sighting.stamp === bucket.stamp) &&
    now() - batch[0].sighting.stamp.seenAt > CALM;
  const keysRead = bucket.readKeys(batch.map(({ sighting }) => sighting.place.key));
  const marksStand = calm ? undefined : await readMarks(bucket, batch);
  const { stamp, values } = await keysRead;
  if (!stamp) return [];

  const time = bucket.clock.latest();
  return batch.map(({ sighting }, i) => {
    const bytes = values[i];
    if (!bytes || stamp.epoch !== sighting.stamp.epoch || !isEntryOf(stamp.epoch, bytes))
      return undefined;
    if (sighting.stamp !== stamp && !marksStand?.(sighting, bytes, stamp)) return undefined;
    const entry = parseEntry(bytes, time);
    if (!sameTags(entry.tags, sighting.tags)) return undefined;
    sighting.stamp = stamp;
    return entry.ttl > 0 ? entry : undefined;
  });
}

/** The counterpart of `stands` in the script. */
async function readMarks(bucket: Bucket, batch: readonly Reread[]): Promise<MarksCheck> {
  const names = new Set(['epoch', 'marked', 'floor', EVERYTHING]);
  for (const { sighting } of batch) for (const mark of sighting.marks) names.add(mark);
  const fields = await bucket.readFields([...names]);
  const invalidatedAt = (mark: string): number =>
    fields.get(mark) ?? (mark.startsWith('#') ? fields.get('floor') : undefined) ?? 0;
  return ({ marks }, entry, stamp) => {
    // A Cluster's redirections can put the two commands out of order.
    if (fields.get('epoch') !== stamp.epoch || invalidatedAt('marked') < stamp.marked) return false;
    const sequence = sequenceOf(entry);
    const stands = (mark: string): boolean => invalidatedAt(mark) <= sequence;
    return stands(EVERYTHING) && marks.every(stands);
  };
}
