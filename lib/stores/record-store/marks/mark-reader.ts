import { ignore } from '../../../util/awaitable.js';
import { marksOf, tagStamp } from '../record-ids.js';
import type { Records } from '../records.js';
import { mapInChunks, SharedRuns } from '../scheduling.js';
import type { StampHistory } from '../stamp-history.js';
import type { MarkerList } from './marker-list.js';
import { hasLapsed, type MarksHeader, type OwnMarks, type StoredMark } from './own-marks.js';

type MarkedTags = ReadonlySet<string>;

/** Finds the marks of all processes, and cleans up after the processes that have died. */
export class MarkReader {
  /** Whether any process has ever set a mark, as far as we know. */
  private isInUse = false;
  /** The lapsed marks whose tags we have invalidated, and which are still in a record. */
  private invalidated: ReadonlySet<string> = new Set();
  private readonly reads = new SharedRuns<MarkedTags>();

  constructor(
    private readonly records: Records,
    private readonly history: StampHistory,
    private readonly list: MarkerList,
    private readonly own: OwnMarks,
  ) {}

  /**
   * Reads the marked tags, and then the stamps. In the other order:
   * 1. We read a tag's stamp.
   * 2. A writer that has committed replaces the stamp, and ends its mark.
   * 3. We find no mark, and show the old entry.
   * Where nobody has ever set a mark the order does not matter, so the two share a round trip.
   */
  async readBefore<Stamps>(readStamps: () => Promise<Stamps>): Promise<[MarkedTags, Stamps]> {
    if (this.isInUse) return [await this.markedTags(), await readStamps()];
    const [marked, stamps] = await Promise.all([this.markedTags(), readStamps()]);
    return [marked, (this.isInUse as boolean) ? await readStamps() : stamps];
  }

  /** Gives the stamps, unless one of the tags is marked. */
  async unlessMarked<Stamps>(
    tags: readonly string[],
    readStamps: () => Promise<Stamps>,
  ): Promise<Stamps | undefined> {
    if (tags.length === 0) return readStamps();
    const [marked, stamps] = await this.readBefore(readStamps);
    return tags.some((tag) => marked.has(tag)) ? undefined : stamps;
  }

  private markedTags(): Promise<MarkedTags> {
    return this.reads.run('', async () => {
      const listed = await this.list.read();
      this.isInUse ||= listed !== undefined || this.own.marker !== undefined;
      const others = (listed ?? []).filter((marker) => marker !== this.own.marker);
      const headers = await mapInChunks(others, (marker) =>
        this.records.header<MarksHeader>(marksOf(marker)),
      );
      const marks = [...this.own.marks, ...headers.flatMap((header) => header?.marks ?? [])];
      const standing = await this.invalidateLapsed(marks);
      const isGone = (header: MarksHeader | undefined): boolean =>
        !header ||
        (header.usedUntil < Date.now() && !header.marks.some((mark) => standing.includes(mark)));
      await this.remove(others.filter((_, i) => isGone(headers[i]))).catch(ignore);
      return new Set(standing.flatMap(({ tags }) => tags));
    });
  }

  /**
   * Returns the marks that still stand. We cannot take a lapsed mark out of another's record, so each
   * process invalidates its tags once. If the store takes no writes, the mark goes on standing.
   */
  private async invalidateLapsed(marks: readonly StoredMark[]): Promise<readonly StoredMark[]> {
    const lapsed = marks.filter(hasLapsed);
    const due = lapsed.filter((mark) => !this.invalidated.has(nameOf(mark)));
    try {
      await this.history.invalidate(due.flatMap(({ tags }) => tags.map(tagStamp)));
    } catch {
      return marks;
    }
    this.invalidated = new Set(lapsed.map(nameOf));
    return marks.filter((mark) => !lapsed.includes(mark));
  }

  private async remove(markers: readonly string[]): Promise<void> {
    if (markers.length === 0) return;
    await mapInChunks(markers, (marker) => this.records.backend.remove(marksOf(marker)));
    await this.list.remove(markers);
  }
}

/** A mark that is set again after it has lapsed can lapse a second time. */
function nameOf({ id, lapsesAt }: StoredMark): string {
  return `${id} ${lapsesAt}`;
}
