import { EVERYTHING } from '../names.js';
import type { Shard, ShardVersion } from '../shard.js';
import { RecentTags } from './recent-tags.js';

/** An entry's groups, with the version at which they were last found not to be invalidated. */
export interface CheckedGroups {
  /** That of its cache, and then those of its tags. */
  readonly groups: readonly string[];
  readonly version: ShardVersion;
}

/** Whether no group of an entry with this sequence is marked, or was invalidated after it. */
export type GroupCheck = (entry: CheckedGroups, sequence: number, version: ShardVersion) => boolean;

/** Unless the entries have more tags than this on average, we ask for the fields of the tags themselves. */
const FEW_TAGS = 32;

const recentByShard = new WeakMap<Shard, RecentTags>();

/**
 * Does what `isValid` does in the script, with one HMGET. It leaves an entry older than `floor` to the
 * script. Lists have many tags, so for those it asks what has been invalidated lately instead.
 */
export async function readGroups(
  shard: Shard,
  entries: readonly CheckedGroups[],
): Promise<GroupCheck> {
  const tags = entries.reduce((count, { groups }) => count + groups.length - 1, 0);

  if (tags <= FEW_TAGS * entries.length)
    return checkOf(await readFields(shard, entries, []), undefined);

  const recent = recentByShard.get(shard) ?? new RecentTags();
  recentByShard.set(shard, recent);
  const isCovered = ({ version }: CheckedGroups): boolean => recent.covers(version);
  const others = entries.filter((entry) => !isCovered(entry));
  const asked = recent.fieldsToRead(tags, shard.generation);
  const direct = asked.isWorthIt ? others : entries;
  const caches = entries.map(({ groups }) => groups[0]);
  const fields = await readFields(shard, direct, [...caches, ...asked.names]);
  const isComplete = recent.add(asked, fields);
  if (direct.length === entries.length) return checkOf(fields, undefined);
  if (!isComplete) return checkOf(await readFields(shard, entries, []), undefined);
  const [byFields, byRecent] = [checkOf(fields, undefined), checkOf(fields, recent)];
  return (entry, ...rest) =>
    direct.includes(entry)
      ? byFields(entry, ...rest)
      : isCovered(entry) && byRecent(entry, ...rest);
}

function readFields(
  shard: Shard,
  entries: readonly CheckedGroups[],
  more: readonly string[],
): Promise<Map<string, string>> {
  const names = new Set(['epoch', 'marked', 'floor', 'marks', EVERYTHING, ...more]);
  for (const { groups } of entries) for (const group of groups) names.add(group);
  return shard.readFields([...names]);
}

function checkOf(fields: ReadonlyMap<string, string>, recent: RecentTags | undefined): GroupCheck {
  const [epoch, groupSequence, floor] = ['epoch', 'marked', 'floor'].map((name) =>
    Number(fields.get(name) ?? 0),
  );
  const invalidatedAt = (group: string): number => {
    if (!group.startsWith('#')) return Number(fields.get(group) ?? 0);
    return (recent ? recent.sequenceOf(group) : Number(fields.get(group))) || floor;
  };
  // The other pieces of that text hold a line break, which no group does: see lua/marks.ts.
  const marks = fields.get('marks');
  const marked = marks === undefined ? undefined : new Set(marks.split(/(?=#)/));
  return ({ groups }, sequence, version) => {
    // A Cluster's redirections can put the two commands out of order.
    if (epoch !== version.epoch || groupSequence < version.groupSequence) return false;
    const isValid = (group: string): boolean =>
      invalidatedAt(group) <= sequence && !marked?.has(group);
    return isValid(EVERYTHING) && groups.every(isValid);
  };
}
