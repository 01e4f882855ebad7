import type { HidingRule, IsHidden } from '../hiding.js';
import type { EntryInfo } from '../store.js';
import { FOLLOWED, FOLLOWED_BY_ROW, isOwnTag } from '../tags.js';

/*
 * An entry in a shared store outlives the code that stored it:
 * 1. The old deploy stores an entry with no tags.
 * 2. The new deploy gives the method a tag, and invalidates that tag after a write.
 * 3. The entry does not have the tag, so it stays.
 * So an entry that lacks one of a call's tags is a miss for that call. The library's own tags do not
 * count: they differ between its releases, whose entries must go on being hits. The exception is
 * `FOLLOWED`, since no write reaches an entry from before `follow` was turned on.
 */

function isRequired(tag: string): boolean {
  return tag === FOLLOWED || !isOwnTag(tag);
}

export function lacksTags(entry: Pick<EntryInfo, 'tags'>, wanted: readonly string[]): boolean {
  const { tags } = entry;
  const has = (tag: string): boolean =>
    tags.includes(tag) || (tag === FOLLOWED && tags.includes(FOLLOWED_BY_ROW));
  return wanted.some((tag, index) => tag !== tags[index] && isRequired(tag) && !has(tag));
}

const lacksCallTags: IsHidden = (entry, _key, callTags = []) => lacksTags(entry, callTags);

export const MISSING_TAGS: HidingRule = {
  testFor: (_key, callTags) => (callTags?.some(isRequired) ? lacksCallTags : undefined),
  replaces: true,
};
