import type { EntryInfo, Found } from '../core/store.js';
import type { ValueSerializer } from '../values/serializer/serializer.js';

/** What `update` shows of a fresh entry's bytes. Those that are garbled or foreign count as no entry. */
export function findIn(
  serializer: ValueSerializer,
  bytes: Buffer,
  binding: string,
  { age, ttl, tags }: EntryInfo,
): Found {
  const decoded = serializer.decode(bytes, binding);
  if (decoded) return { value: decoded.value, age, ttl, tags };
  return serializer.isIntact(bytes, binding) ? 'unreadable' : undefined;
}
