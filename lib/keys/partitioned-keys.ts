import { inPartition, type Key } from './key.js';
import { MemoLimit } from './memo-limit.js';

const byPartition = new Map<Key, Map<Key, Key>>();
const limit = new MemoLimit(() => byPartition.clear());

/**
 * As `inPartition`. Joining a string and hashing it for a lookup costs more than all the rest of a
 * hit, so a key that was seen lately gets the very string that it got then, whose hash V8 has kept.
 */
export function partitionedKey(partition: Key, key: Key): Key {
  const keys = byPartition.get(partition);
  const known = keys?.get(key);
  if (known !== undefined) return known;
  const joined = inPartition(partition, key);
  if (limit.admits()) {
    if (keys) keys.set(key, joined);
    else byPartition.set(partition, new Map([[key, joined]]));
  }
  return joined;
}

export function forgetPartitionedKeys(): void {
  limit.reset();
}
