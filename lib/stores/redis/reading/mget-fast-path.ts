import { sameTags } from '../../../core/tags.js';
import { now } from '../../../time/clock.js';
import {
  isEntryOf,
  type KnownTags,
  parseEntry,
  sequenceOf,
  type StoredEntry,
} from '../entry-format.js';
import type { EntryAddress } from '../keyspace.js';
import type { Shard, ShardVersion } from '../shard.js';
import { readGroups } from './group-check.js';
import { type Read, ReadBatcher } from './read-batcher.js';

/** What a process remembers of an entry that was a hit. */
export interface KnownHit extends KnownTags {
  readonly address: EntryAddress;
  /** The group of its cache, and then those of its tags. */
  readonly groups: readonly string[];
  /** The shard's version when those groups were last found to be neither invalidated nor marked. */
  version: ShardVersion;
  /** The size of its value when it was last read. */
  bytes: number;
}

export interface FastRead extends Read {
  readonly id: KnownHit;
  /** Gets the entry only if it is fresh and valid. Otherwise the caller asks the script. */
  readonly settle: (entry: StoredEntry | undefined) => void;
}

/** If a shard's version has not changed for this long, we expect it to outlast the next read. */
const QUIET_MS = 1000;

/**
 * Reads entries that are expected to be hits with one MGET, which costs Redis a tenth of a script.
 * The MGET includes the shard's version. If that is unchanged, no group was invalidated or marked.
 *
 * If the version has changed lately, an HMGET in the same round trip fetches the marks and the state
 * of the entries' own groups. The two commands are not atomic, but the HMGET comes second: a group
 * that is valid then was also valid when its entry was read.
 */
export function createFastReads(): ReadBatcher<FastRead> {
  return new ReadBatcher(readBatch);
}

async function readBatch(shard: Shard, batch: readonly FastRead[][]): Promise<void> {
  if (!shard.isVerified()) {
    for (const { settle } of batch.flat()) settle(undefined);
    return;
  }
  const keys: string[] = [];
  let isQuiet = now() - batch[0][0].id.version.seenAt > QUIET_MS;
  for (const same of batch) {
    const { address, version } = same[0].id;
    keys.push(address.key);
    isQuiet &&= version === shard.version;
  }
  const keysRead = shard.readKeys(keys);
  const groupsAreValid = isQuiet
    ? undefined
    : await readGroups(
        shard,
        batch.map((same) => same[0].id),
      );
  const { version, values } = await keysRead;

  const time = shard.clock.latest();
  for (let i = 0; i < batch.length; i++) {
    const knownHit = batch[i][0].id;
    const bytes = values[i];
    const isValid =
      bytes &&
      version?.epoch === knownHit.version.epoch &&
      isEntryOf(version.epoch, bytes) &&
      (knownHit.version === version || groupsAreValid?.(knownHit, sequenceOf(bytes), version));
    const entry = isValid ? freshEntry(knownHit, bytes, version, time) : undefined;
    for (const { settle } of batch[i]) settle(entry);
  }
}

function freshEntry(
  knownHit: KnownHit,
  bytes: Buffer,
  version: ShardVersion,
  time: number,
): StoredEntry | undefined {
  const entry = parseEntry(bytes, time, knownHit);
  if (!sameTags(entry.tags, knownHit.tags)) return undefined;
  knownHit.version = version;
  knownHit.bytes = bytes.length;
  return entry.ttl > 0 ? entry : undefined;
}
