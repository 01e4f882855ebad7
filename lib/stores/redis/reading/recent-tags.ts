import { TAG_HISTORY } from '../lua/invalidation.js';
import type { ShardVersion } from '../shard.js';

const MAX_TAGS = 16_384;
const SPARE_LINES = 16;

/** The fields that one HMGET reads of the ring. */
export interface Asked {
  readonly names: readonly string[];
  /** The ring's counter when we asked, and how many lines after it we asked for. */
  readonly count: number;
  readonly lines: number;
  readonly generation: number;
  /** Whether that is less to read than the entries' own tags. */
  readonly isWorthIt: boolean;
}

/**
 * This process's copy of the end of one shard's ring of invalidated tags: see lua/tag-history.ts. An entry
 * that was valid at some version is still valid if none of its tags has been in the ring since. We cannot
 * know how many lines are new before we ask, so we go by how many there were the last times.
 */
export class RecentTags {
  private epoch = NaN;
  private generation = NaN;
  /** We have every line with a higher sequence, up to the line `count`. */
  private from = Infinity;
  private count = 0;
  private expectedLines = 0;
  private readonly sequences = new Map<string, number>();

  covers({ epoch, groupSequence }: ShardVersion): boolean {
    return epoch === this.epoch && groupSequence >= this.from;
  }

  sequenceOf(group: string): number | undefined {
    return this.sequences.get(group);
  }

  fieldsToRead(ownTags: number, generation: number): Asked {
    const { count } = this;
    const wanted = Math.ceil(2 * this.expectedLines) + SPARE_LINES;
    const isWorthIt = wanted < Math.min(ownTags, MAX_TAGS) && generation === this.generation;
    const lines = isWorthIt ? wanted : 0;
    const slots = Array.from({ length: lines }, (_, index) => slotOf(count + 1 + index));
    return { names: ['tags', ...slots], count, lines, generation, isWorthIt };
  }

  /** Tells whether we now have every line up to that reply. If not, we start again from there. */
  add({ count, lines, generation }: Asked, fields: ReadonlyMap<string, string>): boolean {
    const [epoch, latest] = [Number(fields.get('epoch')), Number(fields.get('tags') ?? 0)];
    const isSame = epoch === this.epoch && generation === this.generation && latest >= count;
    if (isSame) this.expectedLines = Math.max(latest - count, 0.9 * this.expectedLines);
    if (!isSame || latest > count + lines || count > this.count || this.sequences.size > MAX_TAGS) {
      this.sequences.clear();
      [this.epoch, this.generation, this.count] = [epoch, generation, latest];
      this.from = Number(fields.get('marked') ?? Infinity);
      return false;
    }
    // Another reply may have brought some of them already.
    while (this.count < latest) {
      const line = fields.get(slotOf(++this.count)) ?? '';
      const start = line.indexOf('#');
      this.sequences.set(line.slice(start), Number(line.slice(0, start)));
    }
    return true;
  }
}

function slotOf(line: number): string {
  return `tag/${line % TAG_HISTORY}`;
}
