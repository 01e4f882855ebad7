import type { StoreContext } from '../../core/store.js';
import type { RecordBackend } from './record-backend.js';
import { decodeRecord, encodeRecord, type StoredRecord } from './record-format.js';

/** Resolves to the size of the record in bytes. */
export type WriteRecord = <Header>(id: string, record: StoredRecord<Header>) => Promise<number>;

/** A backend's bytes as records. One that is garbled or has expired reads as absent. */
export class Records {
  constructor(
    readonly backend: RecordBackend,
    private readonly context: StoreContext,
  ) {}

  async read<Header>(id: string): Promise<Required<StoredRecord<Header>> | undefined> {
    const bytes = await this.backend.read(id);
    if (!bytes) return undefined;
    const record = decodeRecord<Header>(id, bytes);
    if (!record) {
      this.context.warn(
        `The cache store "${this.context.name}" found garbled data in ${this.backend.location}, ` +
          'and treats it as a miss. Check whether something else writes there.',
      );
    }
    return record && record.expiresAt > Date.now() ? record : undefined;
  }

  async header<Header>(id: string): Promise<Header | undefined> {
    return (await this.read<Header>(id))?.header;
  }

  warnUnlessAtomic(): void {
    if (!this.backend.locksOneProcess) return;
    this.context.warn(
      `On the cache store "${this.context.name}", increment, touch and take are atomic within one ` +
        'process only. Several processes can lose counts, or take the same value. If you run more ' +
        'than one, keep these entries in redisStore.',
    );
  }

  exclusive<T>(lock: string, work: (write: WriteRecord) => Promise<T>): Promise<T> {
    return this.backend.exclusive(lock, (writeBytes) =>
      work(async (id, record) => {
        const bytes = encodeRecord(id, record);
        await writeBytes(id, bytes, record.expiresAt ?? Infinity);
        return bytes.length;
      }),
    );
  }
}
