import { ignore } from '../../util/awaitable.js';
import type { Catalog, RecordBackend } from '../record-store/record-backend.js';
import { ENTRIES, HOLDERS, LEASES, lockOf, MARKS } from '../record-store/record-ids.js';
import { mapInChunks } from '../record-store/scheduling.js';

const FILES_PER_STEP = 256;
const BETWEEN_STEPS = 50;
const BETWEEN_SWEEPS = 300_000;

export interface SweptFiles
  extends Pick<RecordBackend, 'exclusive' | 'remove'>, Pick<Catalog, 'list'> {
  isDead(id: string): Promise<boolean>;
}

/**
 * Removes expired files, from the start and then every few minutes. It works in steps, and keeps no
 * process alive between them. A sweep starts anywhere, so short runs cover all files in time.
 */
export class FileSweeper {
  private unvisited: string[] = [];
  private running: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;
  private stopped = false;

  constructor(private readonly directory: SweptFiles) {
    this.run();
  }

  async stop(): Promise<void> {
    this.stopped = true;
    clearTimeout(this.timer);
    await this.running;
  }

  private run(): void {
    // A directory that fails is reported by the operations that callers wait for.
    this.running = this.step()
      .catch(ignore)
      .then(() => {
        const pause = this.unvisited.length > 0 ? BETWEEN_STEPS : BETWEEN_SWEEPS;
        if (!this.stopped) this.timer = setTimeout(() => this.run(), pause).unref();
      });
  }

  private async step(): Promise<void> {
    if (this.unvisited.length === 0) {
      const folders = [ENTRIES, LEASES, HOLDERS, MARKS];
      const ids = (await mapInChunks(folders, (folder) => this.directory.list(folder))).flat();
      const start = Math.floor(Math.random() * ids.length);
      this.unvisited = ids.slice(start).concat(ids.slice(0, start));
    }
    await mapInChunks(this.unvisited.splice(-FILES_PER_STEP), (id) => this.visit(id));
  }

  private async visit(id: string): Promise<void> {
    const { directory } = this;
    if (!(await directory.isDead(id))) return;
    await directory.exclusive(lockOf(id), async () => {
      // A load may have replaced the file since.
      if (await directory.isDead(id)) await directory.remove(id);
    });
  }
}
