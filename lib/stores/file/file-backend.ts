import { randomUUID } from 'node:crypto';
import { open, readdir, readFile, rename, stat, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Catalog, RecordBackend, WriteBytes } from '../record-store/record-backend.js';
import { expiryOf, PREFIX_BYTES } from '../record-store/record-format.js';
import { ENTRIES, isHash } from '../record-store/record-ids.js';
import { mapInChunks } from '../record-store/scheduling.js';
import { PRIVATE_FILE, unlessMissing, withParent } from './files.js';
import { Locks } from './locks.js';
import { FileSweeper } from './sweeper.js';

/** Everything of ours is in this folder of the user's directory. Its name has the layout's version. */
const OWN_FOLDER = 'nestjs-cached-1';

/** Records as files, one each. */
export class FileBackend implements RecordBackend, Catalog {
  readonly kind = 'file';
  readonly local = true;
  readonly catalog = this;
  readonly location: string;
  private readonly locks: Locks;
  private readonly sweeper: FileSweeper;

  constructor(
    directory: string,
    readonly timeout: number,
  ) {
    this.location = join(directory, OWN_FOLDER);
    this.locks = new Locks(this.path('locks'));
    this.sweeper = new FileSweeper(this);
  }

  read(id: string): Promise<Buffer | undefined> {
    return readFile(this.path(id)).catch(unlessMissing);
  }

  async remove(id: string): Promise<boolean> {
    return (await unlink(this.path(id)).then(() => true, unlessMissing)) ?? false;
  }

  exclusive<T>(lock: string, work: (write: WriteBytes) => Promise<T>): Promise<T> {
    // Keys share sixteen locks, which bounds the open files and the folders that a contender lists.
    return this.locks.hold(isHash(lock) ? lock[0] : lock, (folder) =>
      work(async (id, bytes) => {
        const [draft, path] = [join(folder, randomUUID()), this.path(id)];
        await writeFile(draft, bytes, { mode: PRIVATE_FILE });
        await withParent(path, () => rename(draft, path));
      }),
    );
  }

  async list(folder: string): Promise<string[]> {
    const found = await readdir(this.path(folder), { withFileTypes: true }).catch(unlessMissing);
    const ids = (found ?? [])
      .filter(
        (item) => isHash(item.name) && (folder === ENTRIES ? item.isDirectory() : item.isFile()),
      )
      .map(({ name }) => `${folder}/${name}`);
    return folder === ENTRIES ? (await mapInChunks(ids, (cache) => this.list(cache))).flat() : ids;
  }

  async stat(id: string): ReturnType<Catalog['stat']> {
    const stats = await stat(this.path(id)).catch(unlessMissing);
    return stats && { bytes: stats.size, writtenAt: stats.mtimeMs };
  }

  /** Whether there is a file that has expired or is no record. It reads only the first bytes. */
  async isDead(id: string): Promise<boolean> {
    const file = await open(this.path(id)).catch(unlessMissing);
    if (!file) return false;
    try {
      const { buffer, bytesRead } = await file.read(Buffer.alloc(PREFIX_BYTES));
      return !((expiryOf(buffer.subarray(0, bytesRead)) ?? 0) > Date.now());
    } finally {
      await file.close();
    }
  }

  async close(): Promise<void> {
    await this.sweeper.stop();
    await this.locks.idle();
  }

  private path(id: string): string {
    return join(this.location, id);
  }
}
