import type { Claim, ClaimRequest, Entry } from '../../../core/store.js';
import { ExpiringMap } from '../../../expiring-map/expiring-map.js';
import type { Key } from '../../../keys/key.js';
import type { ValueSerializer } from '../../../values/serializer/serializer.js';
import type { StoredEntry } from '../entry-format.js';
import type { EntryAddress } from '../keyspace.js';
import { tagGroup } from '../names.js';
import type { Lookups } from './lookups.js';
import type { FastRead, KnownHit } from './mget-fast-path.js';
import type { ReadBatcher } from './read-batcher.js';

export interface ReadingServices {
  readonly lookups: Lookups;
  readonly fastReads: ReadBatcher<FastRead>;
}

const MAX_KNOWN_HITS = 16_384;

/**
 * Reads one cache. A key that was a hit, and has not expired since, takes the MGET fast path. Any
 * other key goes to the script, so that a miss gets its lease in the same round trip.
 */
export class Reader {
  private readonly knownHits = new ExpiringMap<Key, KnownHit>({ max: MAX_KNOWN_HITS });

  constructor(
    private readonly cacheGroup: string,
    private readonly locate: (key: Key) => EntryAddress,
    private readonly serializer: ValueSerializer,
    private readonly services: ReadingServices,
  ) {}

  /** Without a request, it only reads. */
  find(key: Key, request?: ClaimRequest): Promise<Claim> {
    const knownHit = request?.refresh ? undefined : this.knownHits.get(key);
    if (knownHit === undefined) return this.lookUp(key, this.locate(key), request);
    const { address } = knownHit;
    return new Promise((resolve) => {
      const settle = (stored: StoredEntry | undefined): void => {
        const entry = this.decode(address, stored);
        resolve(entry ? { entry } : this.lookUp(key, address, request));
      };
      this.services.fastReads.add(address.shard, { id: knownHit, bytes: knownHit.bytes, settle });
    });
  }

  expectMiss(key: Key): void {
    this.knownHits.delete(key);
  }

  expectMisses(): void {
    this.knownHits.clear();
  }

  private async lookUp(key: Key, address: EntryAddress, request?: ClaimRequest): Promise<Claim> {
    const { stored, lease, version } = await this.services.lookups.find(address, request);
    const entry = this.decode(address, stored);
    if (stored && entry && entry.ttl > 0) {
      const { tags, ttl } = entry;
      const tagGroups = tags.map(tagGroup);
      const [groups, tagText] = [[this.cacheGroup, ...tagGroups], tagGroups.join('')];
      const bytes = stored.payload.length;
      this.knownHits.set(key, { address, tags, tagText, groups, version, bytes }, { ttl });
    } else {
      this.expectMiss(key);
    }
    // Redis took the entry for a hit, but this process cannot decode it.
    const needsLease = request && !request.refresh && stored && !entry && !lease;
    return needsLease ? this.lookUp(key, address, { ...request, refresh: true }) : { entry, lease };
  }

  private decode(address: EntryAddress, stored: StoredEntry | undefined): Entry | undefined {
    const decoded = stored && this.serializer.decode(stored.payload, address.key);
    return decoded && { value: decoded.value, age: stored.age, ttl: stored.ttl, tags: stored.tags };
  }
}
