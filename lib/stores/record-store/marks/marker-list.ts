import { sleep } from '../../../time/timeout.js';
import { MARKERS } from '../record-ids.js';
import type { Records } from '../records.js';

/** Longer than another process takes from reading the list to writing it. */
const SETTLING_MS = 50;

interface ListHeader {
  readonly markers: readonly string[];
}

/**
 * The list of the markers: the processes that have a record of marks. It changes only when one comes
 * or goes. It is never removed, so without it nobody has ever set a mark.
 */
export class MarkerList {
  constructor(private readonly records: Records) {}

  async read(): Promise<readonly string[] | undefined> {
    return (await this.records.header<ListHeader>(MARKERS))?.markers;
  }

  /**
   * Where locks hold within one process only, another process can undo the change:
   * 1. It reads the list.
   * 2. We add our marker.
   * 3. It writes its own change, without our marker.
   * So there we wait for such a write and look again, as in Fischer's mutual exclusion.
   */
  async add(marker: string): Promise<void> {
    do {
      await this.change((markers) => [...new Set(markers).add(marker)]);
      if (!this.records.backend.locksOneProcess) return;
      await sleep(SETTLING_MS);
    } while ((await this.read())?.includes(marker) === false);
  }

  remove(gone: readonly string[]): Promise<void> {
    return this.change((markers) => markers.filter((marker) => !gone.includes(marker)));
  }

  private change(change: (markers: readonly string[]) => string[]): Promise<void> {
    return this.records.exclusive(MARKERS, async (write) => {
      const before = (await this.read()) ?? [];
      const markers = change(before);
      if (markers.length !== before.length) await write(MARKERS, { header: { markers } });
    });
  }
}
