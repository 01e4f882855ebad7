import type { Claim, ClaimRequest, Entry } from '../../../core/store.js';
import { ExpiringMap } from '../../../expiring-map/expiring-map.js';
import type { Key } from '../../../keys/key.js';
import type { ValueSerializer } from '../../../values/serializer/serializer.js';
import type { StoredEntry } from '../entry-format.js';
import type { Place } from '../keyspace.js';
import { tagMark } from '../names.js';
import type { Batcher } from './batcher.js';
import type { Lookups } from './lookups.js';
import type { Reread, Sighting } from './rereads.js';

export interface ReadingServices {
  readonly lookups: Lookups;
  readonly rereads: Batcher<Reread>;
}

const MOST_SIGHTINGS = 16_384;

/**
 * Reads one cache. A key that was a hit, and has not expired since, is read the cheap way. Any other
 * goes straight to the script, so that a miss gets its lease in the same round trip.
 */
export class Reader {
  private readonly sightings = new ExpiringMap<Key, Sighting>({ max: MOST_SIGHTINGS });

  constructor(
    private readonly cacheMark: string,
    private readonly locate: (key: Key) => Place,
    private readonly serializer: ValueSerializer,
    private readonly services: ReadingServices,
  ) {}

  /** Without a request, it only reads. */
  find(key: Key, request?: ClaimRequest): Promise<Claim> {
    const sighting = request?.refresh ? undefined : this.sightings.get(key);
    if (sighting === undefined) return this.lookUp(key, this.locate(key), request);
    const { place } = sighting;
    return new Promise((resolve) => {
      const settle = (stored: StoredEntry | undefined): void => {
        const entry = this.decode(place, stored);
        resolve(entry ? { entry } : this.lookUp(key, place, request));
      };
      this.services.rereads.add(place.bucket, { sighting, settle });
    });
  }

  expectMiss(key: Key): void {
    this.sightings.delete(key);
  }

  expectMisses(): void {
    this.sightings.clear();
  }

  private async lookUp(key: Key, place: Place, request?: ClaimRequest): Promise<Claim> {
    const { stored, lease, stamp } = await this.services.lookups.find(place, request);
    const entry = this.decode(place, stored);
    if (entry && entry.ttl > 0) {
      const { tags, ttl } = entry;
      const marks = [this.cacheMark, ...tags.map(tagMark)];
      this.sightings.set(key, { place, tags, marks, stamp }, { ttl });
    } else {
      this.expectMiss(key);
    }
    // Redis took the entry for a hit, but this process cannot decode it.
    const needsLease = request && !request.refresh && stored && !entry && !lease;
    return needsLease ? this.lookUp(key, place, { ...request, refresh: true }) : { entry, lease };
  }

  private decode(place: Place, stored: StoredEntry | undefined): Entry | undefined {
    const decoded = stored && this.serializer.decode(stored.payload, place.key);
    return decoded && { value: decoded.value, age: stored.age, ttl: stored.ttl, tags: stored.tags };
  }
}
