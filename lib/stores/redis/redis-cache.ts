import type {
  CacheSpec,
  Claim,
  ClaimRequest,
  Decide,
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
import { type EntryAddress, leaseKeyOf } from './keyspace.js';
import { listEntries } from './listing.js';
import type { WriteStatus } from './lua/script.js';
import { cacheGroup, namePrefixFor } from './names.js';
import { Reader, type ReadingServices } from './reading/reader.js';
import { type ScriptReply, toScriptPosition } from './shard.js';
import { Updater } from './updater.js';
import { statusOf, Writer, type WritingServices, type Written } from './writer.js';

/** What the caches of one store share. */
export type RedisServices = ReadingServices & WritingServices;

/** One cache's entries in Redis. */
export class RedisCache implements StoreCache {
  private readonly namePrefix: string;
  private readonly reader: Reader;
  private readonly writer: Writer;

  constructor(
    private readonly spec: CacheSpec,
    private readonly serializer: ValueSerializer,
    private readonly services: RedisServices,
  ) {
    this.namePrefix = namePrefixFor(spec.name);
    this.reader = new Reader(
      cacheGroup(spec.name),
      (key) => this.locate(key),
      serializer,
      services,
    );
    this.writer = new Writer(spec, services);
  }

  locate(key: Key): EntryAddress {
    return this.services.keyspace.locate(this.namePrefix + this.spec.nameOf(key));
  }

  async read(key: Key): Promise<Entry | undefined> {
    return (await this.reader.find(key)).entry;
  }

  claim(key: Key, request: ClaimRequest): Promise<Claim> {
    return this.reader.find(key, request);
  }

  async commit(key: Key, write: Write, lease: Lease): Promise<boolean> {
    const address = this.locate(key);
    const payload = this.serializer.encode(write.value, address.key);
    if (!this.fits(payload)) return this.release(key, lease).then(() => false);
    const terms = { token: lease.token, position: toScriptPosition(lease.position) };
    return (
      statusOf(await this.writer.send('commit', [address], terms, write, payload)) === 'stored'
    );
  }

  renew(key: Key, lease: Lease): Promise<void> {
    return this.sendLease('renew', key, lease);
  }

  release(key: Key, lease: Lease): Promise<void> {
    return this.sendLease('release', key, lease);
  }

  position(key: Key): Position | undefined {
    return this.locate(key).shard.position;
  }

  async set(key: Key, write: Write, since?: Position): Promise<void> {
    await this.replace('set', key, write, since);
  }

  async add(key: Key, write: Write): Promise<boolean> {
    const status = await this.replace('add', key, write);
    if (status === 'present') return false;
    if (status === 'stored' || status === 'void') return true;
    throw new Error(status === 'late' ? 'the write came too late' : 'Redis takes no writes now');
  }

  update(key: Key, decide: Decide): Promise<void> {
    const address = this.locate(key);
    const updater = new Updater(this.writer, this.serializer, this.services.timeout);
    return this.services.invalidations.withLocalDrop([address.name], () =>
      updater.update(address, decide),
    );
  }

  async delete(key: Key): Promise<void> {
    const address = this.locate(key);
    this.reader.expectMiss(key);
    await this.services.invalidations.withLocalDrop([address.name], () =>
      this.writer.delete(address),
    );
  }

  clear(): Promise<void> {
    this.reader.expectMisses();
    return this.services.invalidations.invalidateGroups([cacheGroup(this.spec.name)]);
  }

  list(cursor: string | undefined, limit: number): Promise<Page> {
    return listEntries(this.services.keyspace.shards, this.namePrefix, cursor, limit);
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
  ): Promise<WriteStatus> {
    const start = now();
    const address = this.locate(key);
    const payload = this.serializer.encode(write.value, address.key);
    const oversized = !this.fits(payload);
    const receipt = this.writer.newReceipt();
    const attempt = (
      deadline?: number,
      refused?: ScriptReply<Written>,
    ): Promise<ScriptReply<Written>> => {
      // If somebody invalidated the key between our two attempts, the second must store nothing.
      const after = since ?? refused?.position;
      const terms = {
        deadline,
        oversized,
        receipt,
        since: after === undefined ? after : toScriptPosition(after),
      };
      return this.writer.send(operation, [address], terms, write, oversized ? undefined : payload);
    };
    return this.services.invalidations.withLocalDrop([address.name], async () => {
      if (address.shard.position === undefined) await address.shard.run('ping');
      return statusOf(await address.shard.withDeadline(start, attempt));
    });
  }

  private async sendLease(
    operation: 'renew' | 'release',
    key: Key,
    { token }: Lease,
  ): Promise<void> {
    const address = this.locate(key);
    await address.shard.run(operation, { token }, [address.key, leaseKeyOf(address)]);
  }
}
