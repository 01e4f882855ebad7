import { randomBytes } from 'node:crypto';
import type { Mark } from '../../../core/store.js';
import { marksOf, tagStamp } from '../record-ids.js';
import type { Records } from '../records.js';
import { SharedRuns } from '../scheduling.js';
import type { StampHistory } from '../stamp-history.js';
import type { MarkerList } from './marker-list.js';

/** How long a marker stays on the list after its last mark. */
const IDLE_MS = 300_000;
/** We give up a marker this long before others may remove it, in case their clocks are ahead. */
const MARGIN_MS = 60_000;

export interface StoredMark {
  readonly id: string;
  readonly tags: readonly string[];
  /** A time on the wall clock. */
  readonly lapsesAt: number;
}

export interface MarksHeader {
  readonly marks: readonly StoredMark[];
  /** After this time its marker no longer writes the record, so any process may remove it. */
  readonly usedUntil: number;
}

export function hasLapsed({ lapsesAt }: StoredMark): boolean {
  return lapsesAt <= Date.now();
}

/**
 * This process's marks, and the one record that shows them to others. No other process writes that
 * record, so it needs no lock between processes.
 */
export class OwnMarks {
  /** This process's name on the list of markers. */
  marker: string | undefined;
  /** A mark that has lapsed stays here until its tags are invalidated. */
  marks: readonly StoredMark[] = [];
  private usedUntil = -Infinity;
  private readonly saves = new SharedRuns<void>();

  constructor(
    private readonly records: Records,
    private readonly history: StampHistory,
    private readonly list: MarkerList,
  ) {}

  async set({ id, tags, life }: Mark): Promise<void> {
    if (tags.length === 0) return;
    const lapsesAt = Math.min(Date.now() + life, Number.MAX_SAFE_INTEGER);
    this.marks = [...this.without(id), { id, tags, lapsesAt }];
    await this.save();
  }

  async end({ id }: Mark): Promise<void> {
    if (this.marker === undefined && this.marks.length === 0) return;
    this.marks = this.without(id);
    await this.save();
  }

  /** A mark that still stands is left to lapse, since its write may yet commit. */
  async close(): Promise<void> {
    await this.saves.idle();
    const { marker } = this;
    if (marker === undefined || this.marks.length > 0) return;
    this.usedUntil = -Infinity;
    await this.records.backend.remove(marksOf(marker));
    await this.list.remove([marker]);
  }

  private without(id: string): StoredMark[] {
    return this.marks.filter((mark) => mark.id !== id || hasLapsed(mark));
  }

  /** The changes that are made during one write share the next. */
  private save(): Promise<void> {
    return this.saves.run('', async () => {
      await this.invalidateLapsed();
      const marker = await this.currentMarker();
      const { marks } = this;
      const [markers] = await Promise.all([
        marks.length > 0 ? this.list.read() : [marker],
        this.write(marker, marks),
      ]);
      if (!markers?.includes(marker)) await this.list.add(marker);
    });
  }

  private async invalidateLapsed(): Promise<void> {
    const lapsed = this.marks.filter(hasLapsed);
    await this.history.invalidate(lapsed.flatMap(({ tags }) => tags.map(tagStamp)));
    this.marks = this.marks.filter((mark) => !lapsed.includes(mark));
  }

  /** The record comes before the list, since a listed marker without a record counts as gone. */
  private async currentMarker(): Promise<string> {
    if (this.marker !== undefined && Date.now() < this.usedUntil - MARGIN_MS) return this.marker;
    const marker = (this.marker = randomBytes(16).toString('hex'));
    await this.write(marker, []);
    await this.list.add(marker);
    return marker;
  }

  /** A record with marks never expires: whoever removes it must invalidate their tags first. */
  private async write(marker: string, marks: readonly StoredMark[]): Promise<void> {
    const usedUntil = Math.max(Date.now(), ...marks.map(({ lapsesAt }) => lapsesAt)) + IDLE_MS;
    const expiresAt = marks.length > 0 ? Infinity : usedUntil;
    await this.records.exclusive(marker, (write) =>
      write<MarksHeader>(marksOf(marker), { header: { marks, usedUntil }, expiresAt }),
    );
    this.usedUntil = usedUntil;
  }
}
