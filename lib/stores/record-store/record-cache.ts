import type {
  CacheSpec,
  Claim,
  ClaimRequest,
  Decide,
  Entry,
  EntryInfo,
  Lease,
  Page,
  Patch,
  Position,
  StoreCache,
  Write,
} from '../../core/store.js';
import { type Key, namedKey } from '../../keys/key.js';
import { ignore } from '../../util/awaitable.js';
import type { ValueSerializer } from '../../values/serializer/serializer.js';
import { findIn } from '../found.js';
import type { Leases } from './leases.js';
import type { Limit, Limits } from './limits.js';
import type { MarkReader } from './marks/mark-reader.js';
import type { StoredRecord } from './record-format.js';
import {
  cacheStamp,
  entriesOf,
  hash,
  type KeyRecords,
  keyRecordsOf,
  STORE_STAMP,
  tagStamp,
} from './record-ids.js';
import type { Records } from './records.js';
import { mapInChunks } from './scheduling.js';
import {
  fingerprint,
  type Stamp,
  type StampHistory,
  unchangedSince,
  uniquePosition,
} from './stamp-history.js';

/** What the caches of one store have in common. */
export interface StoreParts {
  readonly records: Records;
  readonly history: StampHistory;
  readonly marks: MarkReader;
  readonly leases: Leases;
  readonly limits: Limits;
}

interface ValidEntry {
  readonly record: Required<StoredRecord<EntryHeader>>;
  readonly info: EntryInfo;
}

/** Reads take no lock. Whatever changes a key's entry or lease holds the key's lock. */
export class RecordCache implements StoreCache {
  readonly list: StoreCache['list'];
  private readonly id: string;
  private readonly limits: readonly Limit[];

  constructor(
    private readonly spec: CacheSpec,
    private readonly serializer: ValueSerializer,
    private readonly store: StoreParts,
  ) {
    this.id = hash(spec.name);
    this.limits = store.limits.register(this.id, spec);
    const { catalog } = store.records.backend;
    this.list =
      catalog &&
      (async (cursor, limit) => this.page(await catalog.list(entriesOf(this.id)), cursor, limit));
  }

  read(key: Key): Promise<Entry | undefined> {
    return this.entryIn(this.idsOf(key));
  }

  async claim(key: Key, { tags, maxWait, refresh, since }: ClaimRequest): Promise<Claim> {
    const { records, history, marks, leases } = this.store;
    const ids = this.idsOf(key);
    const hit = refresh ? undefined : await this.entryIn(ids);
    if (hit && hit.ttl > 0) return { entry: hit };

    return records.exclusive(ids.lock, async (write) => {
      const [entry, [marked, [stamps, current]]] = await Promise.all([
        this.entryIn(ids),
        marks.readBefore(() =>
          Promise.all([history.readOrCreate(this.stampsOf(tags)), history.catchUp()]),
        ),
      ]);
      if (entry && entry.ttl > 0 && !refresh) return { entry };
      if (!(await this.untouchedSince(since, ids, stamps))) return { entry };
      const position = since ?? stamps.reduce((latest, { at }) => Math.max(latest, at), current);
      const lease = await leases.claim(ids, { position, maxWait, stamps }, write);
      if (marked.size === 0 || since !== undefined) return { entry, lease };
      // Under a mark, the database may have changed since the last claim, with no invalidation.
      // An equal position would let this call share a load that has read the old row.
      return { entry, lease: { ...lease, position: uniquePosition(position) } };
    });
  }

  async commit(key: Key, entry: Write, lease: Lease): Promise<boolean> {
    const ids = this.idsOf(key);
    const body = this.serializer.encode(entry.value, ids.entry);
    // An invalidation after this reading replaces a stamp, so the entry would never be shown.
    const stamps = await this.stampsToWrite(entry.tags);
    const bytes = await this.store.leases.end(ids, lease.token, async (write) => {
      if (!stamps || !unchangedSince(lease.position, stamps)) return undefined;
      return write(ids.entry, entryRecord(ids, entry, body, stamps));
    });
    return this.admit(ids, bytes);
  }

  renew(_key: Key, lease: Lease): void {
    this.store.leases.renew(lease.token);
  }

  release(key: Key, lease: Lease): Promise<void> {
    return this.store.leases.end(this.idsOf(key), lease.token);
  }

  position(): Position | undefined {
    return this.store.history.position;
  }

  async set(key: Key, entry: Write, since?: Position): Promise<void> {
    try {
      await this.replace(this.idsOf(key), entry, { since });
    } catch (error) {
      // A value that cannot be stored still outdates the one before it.
      await this.delete(key);
      throw error;
    }
  }

  add(key: Key, entry: Write): Promise<boolean> {
    return this.replace(this.idsOf(key), entry, { unlessFresh: true });
  }

  async update(key: Key, decide: Decide): Promise<void> {
    const { records, limits } = this.store;
    const ids = this.idsOf(key);
    records.warnUnlessAtomic();
    const bytes = await records.exclusive(ids.lock, async (write) => {
      const found = await this.find(ids.entry);
      const fresh = found && found.info.ttl > 0 ? found : undefined;
      const change = decide(
        fresh && findIn(this.serializer, fresh.record.body, ids.entry, fresh.info),
      );
      if (change === undefined) return undefined;
      await this.voidLoads(ids);
      if (change.type === 'patch') {
        if (!fresh) return undefined;
        const record = await this.patched(ids, fresh.record, change);
        if (record) return write(ids.entry, record);
      } else if (change.type === 'set') {
        const body = this.serializer.encode(change.write.value, ids.entry);
        const stamps = await this.stampsToWrite(change.write.tags);
        if (stamps) return write(ids.entry, entryRecord(ids, change.write, body, stamps));
      }
      // If we were paused and lost the lock, another process may have taken the entry. A removal would
      // not tell us so, but a write fails, and we start again.
      if (fresh) await write(ids.entry, { header: fresh.record.header, expiresAt: 0 });
      await limits.remove(ids.entry);
      return undefined;
    });
    await this.admit(ids, bytes);
  }

  delete(key: Key): Promise<void> {
    const ids = this.idsOf(key);
    return this.store.records.exclusive(ids.lock, async () => {
      await this.voidLoads(ids);
      await this.store.limits.remove(ids.entry);
    });
  }

  async clear(): Promise<void> {
    await this.store.history.invalidate([cacheStamp(this.id)]);
    await this.store.limits.purge(entriesOf(this.id));
  }

  private async replace(
    ids: KeyRecords,
    entry: Write,
    { since, unlessFresh }: { since?: Position; unlessFresh?: boolean },
  ): Promise<boolean> {
    const { records, limits } = this.store;
    const body = this.serializer.encode(entry.value, ids.entry);
    // Read the stamps before waiting for the lock. If a tag is invalidated while we wait, the entry
    // then names the old stamp, and is never shown.
    const reading = this.stampsToWrite(entry.tags);
    reading.catch(ignore);
    let isPresent = false as boolean;
    const bytes = await records.exclusive(ids.lock, async (write) => {
      const stamps = await reading;
      isPresent = unlessFresh === true && ((await this.find(ids.entry))?.info.ttl ?? 0) > 0;
      if (isPresent) return undefined;
      const wanted = stamps && (await this.untouchedSince(since, ids, stamps));
      await this.voidLoads(ids);
      if (wanted) return write(ids.entry, entryRecord(ids, entry, body, stamps));
      await limits.remove(ids.entry);
      return undefined;
    });
    await this.admit(ids, bytes);
    return !isPresent;
  }

  /**
   * It keeps the stamps that the entry names, so an invalidation since it was read still drops it.
   * Returns nothing if a tag that is added has a mark.
   */
  private async patched(
    ids: KeyRecords,
    { header, body, expiresAt }: ValidEntry['record'],
    { value, ttl, addTags = [] }: Patch,
  ): Promise<StoredRecord<EntryHeader> | undefined> {
    const { history, marks } = this.store;
    const added = await marks.unlessMarked(addTags, () =>
      history.readOrCreate(addTags.map(tagStamp)),
    );
    if (!added) return undefined;
    const stamps = added.length > 0 ? `${header.stamps},${fingerprint(added)}` : header.stamps;
    const record = {
      header: { ...header, tags: [...header.tags, ...addTags], stamps },
      body: value === undefined ? body : this.serializer.encode(value, ids.entry),
      expiresAt,
    };
    if (ttl === undefined) return record;
    const grace = header.ttl === null ? 0 : expiresAt - header.storedAt - header.ttl;
    const storedAt = Date.now();
    return {
      ...record,
      header: { ...record.header, storedAt, ttl: ttl < Infinity ? ttl : null },
      expiresAt: storedAt + ttl + grace,
    };
  }

  /**
   * Removing the lease voids a load that has one. The key's stamp voids a load that has none yet.
   */
  private async voidLoads(ids: KeyRecords): Promise<void> {
    const { history, records } = this.store;
    await Promise.all([history.invalidate([ids.stamp]), records.backend.remove(ids.lease)]);
  }

  private async untouchedSince(
    since: Position | undefined,
    ids: KeyRecords,
    stamps: Stamp[],
  ): Promise<boolean> {
    if (since === undefined) return true;
    const keyStamps = await this.store.history.readOrCreate([ids.stamp]);
    return unchangedSince(since, [...stamps, ...keyStamps]);
  }

  /** Applies the limits if an entry was written, and tells whether one was. */
  private async admit(ids: KeyRecords, bytes: number | undefined): Promise<boolean> {
    if (bytes === undefined) return false;
    for (const limit of this.limits) {
      await this.store.limits.admit(limit, ids.entry, bytes, this.spec.onEvict);
    }
    return true;
  }

  private async entryIn(ids: KeyRecords): Promise<Entry | undefined> {
    const found = await this.find(ids.entry);
    const decoded = found && this.serializer.decode(found.record.body, ids.entry);
    return decoded && { ...found.info, value: decoded.value };
  }

  private async find(id: string): Promise<ValidEntry | undefined> {
    const record = await this.store.records.read<EntryHeader>(id);
    if (!record) return undefined;
    const { header } = record;
    const { history, marks } = this.store;
    const stamps = await marks.unlessMarked(header.tags, () =>
      history.read(this.stampsOf(header.tags)),
    );
    const info = stamps && fingerprint(stamps) === header.stamps ? entryInfo(header) : undefined;
    return info && { record, info };
  }

  private async page(all: string[], cursor: string | undefined, limit: number): Promise<Page> {
    const rest = all.filter((id) => id > (cursor ?? '')).sort();
    const found = await mapInChunks(rest.slice(0, limit), (id) => this.find(id));
    return {
      entries: found.flatMap((entry) =>
        entry ? { ...entry.info, key: namedKey(entry.record.header.name) } : [],
      ),
      cursor: rest.length > limit ? rest[limit - 1] : undefined,
    };
  }

  private idsOf(key: Key): KeyRecords {
    return keyRecordsOf(this.id, this.spec.nameOf(key));
  }

  /** The stamps that a new entry names, or nothing if one of its tags has a mark. */
  private stampsToWrite(tags: readonly string[]): Promise<Stamp[] | undefined> {
    const { history, marks } = this.store;
    return marks.unlessMarked(tags, () => history.readOrCreate(this.stampsOf(tags)));
  }

  private stampsOf(tags: readonly string[]): string[] {
    return [STORE_STAMP, cacheStamp(this.id), ...tags.map(tagStamp)];
  }
}

/** An entry from further in the future than this has an age that nobody knows. */
const CLOCK_TOLERANCE = 5000;

export interface EntryHeader {
  /** The key's text. */
  readonly name: string;
  readonly storedAt: number;
  /** `null` for `Infinity`, which JSON lacks. */
  readonly ttl: number | null;
  readonly tags: readonly string[];
  /** The fingerprint of the stamps of the store, the cache and the tags. */
  readonly stamps: string;
}

function entryRecord(
  { name }: KeyRecords,
  { ttl, grace, tags }: Write,
  body: Buffer,
  stamps: readonly Stamp[],
): StoredRecord<EntryHeader> {
  const storedAt = Date.now();
  return {
    header: { name, storedAt, ttl: ttl < Infinity ? ttl : null, tags, stamps: fingerprint(stamps) },
    body,
    expiresAt: storedAt + ttl + grace,
  };
}

function entryInfo({ storedAt, ttl, tags }: EntryHeader): EntryInfo | undefined {
  const elapsed = Date.now() - storedAt;
  if (elapsed < -CLOCK_TOLERANCE) return undefined;
  const age = Math.max(elapsed, 0);
  return { age, ttl: (ttl ?? Infinity) - age, tags };
}
