import { after, type Awaitable } from '../../util/awaitable.js';
import type { Claim, ClaimRequest, EntryInfo } from '../store.js';
import { FOLLOWED, isOwnTag } from '../tags.js';

/*
 * An entry in a shared store outlives the code that stored it:
 * 1. The old deploy stores an entry with no tags.
 * 2. The new deploy gives the method a tag, and invalidates that tag after a write.
 * 3. The entry does not have the tag, so it stays.
 * So an entry that lacks one of a call's tags is a miss for that call. The library's own tags do not
 * count: they differ between its releases, whose entries must go on being hits. The exception is
 * `FOLLOWED`, since no write reaches an entry from before `follow` was turned on.
 */

export function isRequired(tag: string): boolean {
  return tag === FOLLOWED || !isOwnTag(tag);
}

export function lacksTags(entry: Pick<EntryInfo, 'tags'>, wanted: readonly string[]): boolean {
  const { tags } = entry;
  return wanted.some((tag, index) => tag !== tags[index] && isRequired(tag) && !tags.includes(tag));
}

/** Makes a claim, and answers as if an entry that lacks one of the request's tags were not there. */
export function claimWithTags(
  claim: (request: ClaimRequest) => Awaitable<Claim>,
  request: ClaimRequest,
): Awaitable<Claim> {
  return after(claim(request), (claimed) => {
    const { entry, lease } = claimed;
    if (entry === undefined || !lacksTags(entry, request.tags)) return claimed;
    if (entry.ttl <= 0 || request.refresh) return { lease };
    // The store took the entry for a hit, and so gave no lease.
    return claimWithTags(claim, { ...request, refresh: true });
  });
}
