import { BadRequestException } from '@nestjs/common';
import type { Cache } from '../../core/cache.js';
import type { Page } from '../../core/store.js';
import { userTags } from '../../core/tags.js';
import type { EntriesPage, EntryView } from '../protocol.js';
import { keyText, routeKeyText } from './key-text.js';
import type { Labels } from './labels.js';

const PAGE = 25;
const SEARCH_BATCH = 250;
/** Bounds the work of one request, whatever the size of the cache. */
const MAX_BATCHES = 8;

/**
 * A page of the entries under one cache name, store after store. A search sees only the text that
 * the page shows, so it cannot be used to guess a hidden key.
 *
 * @param from The index of a store, and that store's own cursor.
 */
export async function browse(
  caches: readonly Cache[],
  labels: Labels,
  search: string,
  from = '0:',
): Promise<EntriesPage> {
  const position = /^(\d+):(.*)$/s.exec(from);
  if (position === null) throw new BadRequestException('The cursor is not one of the inspector.');
  let index = Number(position[1]);
  let cursor = position[2] || undefined;

  const wanted = search.toLowerCase();
  const matches = ({ key, tags }: EntryView): boolean =>
    [key, ...tags].some(({ text }) => text.toLowerCase().includes(wanted));
  const entries: EntryView[] = [];

  for (let batch = 0; batch < MAX_BATCHES && index < caches.length; batch++) {
    const limit = search ? SEARCH_BATCH : PAGE - entries.length;
    const cache = caches[index];
    const page = (await cache.storage.list?.(cursor, limit)) ?? { entries: [] };
    entries.push(...page.entries.map((entry) => viewOf(entry, cache, labels)).filter(matches));
    cursor = page.cursor;
    if (cursor === undefined) index++;
    if (entries.length >= PAGE) break;
  }
  return index < caches.length ? { entries, cursor: `${index}:${cursor ?? ''}` } : { entries };
}

function viewOf(
  { key, age, ttl, tags }: Page['entries'][number],
  cache: Cache,
  labels: Labels,
): EntryView {
  return {
    key: labels.key(key, cache.definition.type === 'route' ? routeKeyText : keyText),
    age,
    ttl: ttl === Infinity ? null : ttl,
    tags: userTags(tags).map((tag) => labels.tag(tag)),
  };
}
