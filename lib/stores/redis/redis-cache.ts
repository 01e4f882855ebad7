import { ignore } from '../../core/awaitable.js';
import type {
  CacheSpec,
  Claim,
  ClaimRequest,
  Entry,
  Lease,
  Page,
  Position,
  StoreCache,
  Write,
} from '../../core/store.js';
import type { Key } from '../../keys/key.js';
import { now } from '../../time/clock.js';
import type { ValueSerializer } from '../../values/serializer/serializer.js';
import type { Debt } from './acknowledgements.js';
import { coordinates, finite, type Reply } from './bucket.js';
import type { Invalidations } from './invalidations.js';
import { type Keyspace, leaseKeyOf, type Place } from './keyspace.js';
import { limitsOf, trackInCluster, untrackInCluster } from './limits.js';
import { listEntries } from './listing.js';
import type { Outcome } from './lua/script.js';
import { cacheMark, entryStem, joinTags } from './names.js';
import { Reader, type ReadingServices } from './reading/reader.js';

/** What the caches of one store share. */
export interface Services extends ReadingServices {
  readonly keyspace: Keyspace;
  readonly invalidations: Invalidations;
  readonly onEvicted: (names: readonly string[]) => void;
}

type Written = [outcome: Buffer, evicted: Buffer[], debt?: Debt];

/** One cache's entries in Redis. */
export class RedisCache implements StoreCache {
  private readonly stem: string;
  private readonly reader: Reader;

  constructor(
    private readonly spec: CacheSpec,
    private readonly serializer: ValueSerializer,
    private readonly services: Services,
  ) {
    this.stem = entryStem(spec.name);
    this.reader = new Reader(cacheMark(spec.name), (key) => this.locate(key), serializer, services);
  }

  locate(key: Key): Place {
    return this.services.keyspace.locate(this.stem + this.spec.nameOf(key));
  }

  async read(key: Key): Promise<Entry | undefined> {
    return (await this.reader.find(key)).entry;
  }

  claim(key: Key, request: ClaimRequest): Promise<Claim> {
    return this.reader.find(key, request);
  }

  async commit(key: Key, write: Write, lease: Lease): Promise<boolean> {
    const place = this.locate(key);
    const payload = this.serializer.encode(write.value, place.key);
    if (!this.fits(payload)) return this.release(key, lease).then(() => false);
    const terms = { token: lease.token, position: coordinates(lease.position) };
    return outcomeOf(await this.send('commit', place, terms, write, payload)) === 'stored';
  }

  renew(key: Key, lease: Lease): Promise<void> {
    return this.sendLease('renew', key, lease);
  }

  release(key: Key, lease: Lease): Promise<void> {
    return this.sendLease('release', key, lease);
  }

  position(key: Key): Position | undefined {
    return this.locate(key).bucket.position;
  }

  async set(key: Key, write: Write, since?: Position): Promise<void> {
    await this.replace('set', key, write, since);
  }

  async add(key: Key, write: Write): Promise<boolean> {
    const outcome = await this.replace('add', key, write);
    if (outcome === 'present') return false;
    if (outcome === 'stored' || outcome === 'void') return true;
    throw new Error(outcome === 'late' ? 'the write came too late' : 'Redis takes no writes now');
  }

  async delete(key: Key): Promise<void> {
    const place = this.locate(key);
    this.reader.expectMiss(key);
    await this.services.invalidations.locally([place.name], () => this.send('delete', place));
  }

  clear(): Promise<void> {
    this.reader.expectMisses();
    return this.services.invalidations.invalidateMarks([cacheMark(this.spec.name)]);
  }

  list(cursor: string | undefined, limit: number): Promise<Page> {
    return listEntries(this.services.keyspace.buckets, this.stem, cursor, limit);
  }

  /** An entry above the whole budget would evict all the others, and then itself. */
  private fits(payload: Buffer): boolean {
    return payload.length <= (this.spec.budget?.bytes ?? Infinity);
  }

  private async replace(
    operation: 'set' | 'add',
    key: Key,
    write: Write,
    since?: Position,
  ): Promise<Outcome> {
    const start = now();
    const place = this.locate(key);
    const payload = this.serializer.encode(write.value, place.key);
    const oversized = !this.fits(payload);
    const attempt = (deadline?: number, refused?: Reply<Written>): Promise<Reply<Written>> => {
      // A second attempt must not pass an invalidation that followed the first.
      const after = since ?? refused?.position;
      const terms = {
        deadline,
        oversized,
        since: after === undefined ? after : coordinates(after),
      };
      return this.send(operation, place, terms, write, oversized ? undefined : payload);
    };
    return this.services.invalidations.locally([place.name], async () => {
      if (place.bucket.position === undefined) await place.bucket.run('ping');
      return outcomeOf(await place.bucket.withDeadline(start, attempt));
    });
  }

  private async send(
    operation: 'commit' | 'set' | 'add' | 'delete',
    place: Place,
    terms?: object,
    write?: Write,
    payload?: Buffer,
  ): Promise<Reply<Written>> {
    const { keyspace, invalidations, onEvicted } = this.services;
    const { bucket, name } = place;
    const limits = limitsOf(this.spec, payload?.length ?? 0);
    const keptFor = write && finite(write.ttl + write.grace);
    const input = {
      ...terms,
      ...invalidations.debtor(bucket),
      tags: write && joinTags(write.tags),
      freshFor: write && finite(write.ttl),
      keptFor,
      limits: keyspace.clustered ? undefined : limits,
    };
    const keys = [place.key, leaseKeyOf(place)];
    if (write && keptFor === undefined) keys.push(bucket.permanentKey);

    const reply = await bucket.run<Written>(operation, input, keys, payload);
    const [, evicted, debt] = reply.results;
    const stored = outcomeOf(reply) === 'stored';
    if (debt) invalidations.owe(bucket, reply.epoch, debt);
    if (!keyspace.clustered) onEvicted(evicted.map(String));
    else if (stored) onEvicted(await trackInCluster(keyspace, name, limits, keptFor));
    else if (debt) await untrackInCluster(keyspace, name, limits).catch(ignore);
    return reply;
  }

  private async sendLease(
    operation: 'renew' | 'release',
    key: Key,
    { token }: Lease,
  ): Promise<void> {
    const place = this.locate(key);
    await place.bucket.run(operation, { token }, [place.key, leaseKeyOf(place)]);
  }
}

function outcomeOf({ results }: Reply<Written>): Outcome {
  return results[0].toString() as Outcome;
}
