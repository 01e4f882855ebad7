import type { CacheSpec, Mark, Store, StoreCache, StoreContext } from '../../core/store.js';
import { waitAtMost } from '../../time/timeout.js';
import { ignore } from '../../util/awaitable.js';
import type { SerializerOptions } from '../../values/serializer/options.js';
import { createSerializer } from '../../values/serializer/serializer.js';
import { Leases } from './leases.js';
import { Limits } from './limits.js';
import { MarkReader } from './marks/mark-reader.js';
import { MarkerList } from './marks/marker-list.js';
import { OwnMarks } from './marks/own-marks.js';
import type { RecordBackend } from './record-backend.js';
import { RecordCache, type StoreParts } from './record-cache.js';
import { ENTRIES, PROBE, STORE_STAMP, tagStamp } from './record-ids.js';
import { Records } from './records.js';
import { StampHistory } from './stamp-history.js';

/** The store contract on top of a backend that can only read, write and remove. */
export class RecordStore implements Store {
  readonly shared = true;
  readonly keepsErrors = true;
  /** A hit reads one record for each tag. */
  readonly maxTags = 50;
  readonly kind: string;
  readonly timeout: number;
  private readonly parts: StoreParts;
  private readonly ownMarks: OwnMarks;

  private constructor(
    backend: RecordBackend,
    private readonly options: SerializerOptions,
    private readonly context: StoreContext,
  ) {
    this.kind = backend.kind;
    this.timeout = backend.timeout;
    const records = new Records(backend, context);
    const history = new StampHistory(records);
    const markers = new MarkerList(records);
    this.ownMarks = new OwnMarks(records, history, markers);
    this.parts = {
      records,
      history,
      marks: new MarkReader(records, history, markers, this.ownMarks),
      leases: new Leases(records),
      limits: new Limits(records),
    };
  }

  /** Learns the position if it can, so that even the application's first call can be stored. */
  static async open(
    backend: RecordBackend,
    options: SerializerOptions,
    context: StoreContext,
  ): Promise<Store> {
    const store = new RecordStore(backend, options, context);
    await waitAtMost(backend.timeout, store.parts.history.catchUp());
    return store;
  }

  cache(spec: CacheSpec): StoreCache {
    const serializer = createSerializer(spec.name, this.options, this.context);
    return new RecordCache(spec, serializer, this.parts);
  }

  invalidateTags(tags: readonly string[]): Promise<void> {
    return this.parts.history.invalidate(tags.map(tagStamp));
  }

  mark(mark: Mark): Promise<void> {
    return this.ownMarks.set(mark);
  }

  async unmark(mark: Mark, tags: readonly string[]): Promise<void> {
    await this.invalidateTags(tags);
    await this.ownMarks.end(mark);
  }

  async clear(): Promise<void> {
    await this.parts.history.invalidate([STORE_STAMP]);
    await this.parts.limits.purge(ENTRIES);
  }

  /** Writes, because a store that is full or read-only cannot take an invalidation. */
  async ping(): Promise<void> {
    await this.parts.records.exclusive(PROBE, (write) => write(PROBE, { header: {} }));
    await this.parts.history.catchUp();
  }

  async close(): Promise<void> {
    await this.parts.leases.close().catch(ignore);
    await this.ownMarks.close().catch(ignore);
    await this.parts.records.backend.close?.();
  }
}
