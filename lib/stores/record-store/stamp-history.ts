import { randomBytes } from 'node:crypto';
import type { Position } from '../../core/store.js';
import { HEAD } from './record-ids.js';
import type { Records, WriteRecord } from './records.js';
import { mapInChunks, SharedRuns } from './scheduling.js';

/**
 * Stands for a tag, a key, a cache or the store. Invalidating that replaces the stamp with a new
 * one.
 */
export interface Stamp {
  /** Random, so an entry that names it is valid only until the stamp is replaced or lost. */
  readonly id: string;
  /** What the stamp stands for was not invalidated after this position. */
  readonly at: number;
}

interface Head {
  readonly at: number;
}

/** The changes that wait for the lock on the head. They are made together. */
interface Batch {
  /** By the stamp's id: whether to replace it, or only to see that it exists. */
  readonly changes: Map<string, boolean>;
  readonly stamps: Promise<Map<string, Stamp>>;
}

let uniquePositions = 0;

/** The same point in the history, as a position that equals no other in this process. */
export function uniquePosition(position: Position): Position {
  return `${position}/${++uniquePositions}`;
}

export function unchangedSince(position: Position, stamps: readonly Stamp[]): boolean {
  const since = parseFloat(String(position));
  return stamps.every(({ at }) => at <= since);
}

/** Equal for two readings of the same stamps only if nothing invalidated them in between. */
export function fingerprint(stamps: readonly (Stamp | undefined)[]): string {
  return stamps.map((stamp) => stamp?.id).join();
}

/**
 * A store's invalidations: the stamps, and a head record that holds the latest position.
 *
 * The head is a hybrid logical clock (Kulkarni et al., 2014). Each new position is above the wall
 * clock, and above every position that this process has seen. So it moves forward even after the
 * head was lost or overwritten.
 */
export class StampHistory {
  /** The latest position that this process has seen. */
  position: number | undefined;
  private batch: Batch | undefined;
  private readonly reads = new SharedRuns<Head | undefined>();

  constructor(private readonly records: Records) {}

  async catchUp(): Promise<number> {
    const head = await this.readShared<Head>(HEAD);
    if (!head) await this.change([], false);
    return this.see(head?.at ?? 0);
  }

  read(ids: readonly string[]): Promise<(Stamp | undefined)[]> {
    return mapInChunks(ids, (id) => this.readShared<Stamp>(id));
  }

  /**
   * An absent stamp may have been lost, so the new one counts as invalidated at the latest
   * position.
   */
  async readOrCreate(ids: readonly string[]): Promise<Stamp[]> {
    const found = await this.read(ids);
    const absent = ids.filter((_, index) => !found[index]);
    const made = absent.length > 0 ? await this.change(absent, false) : undefined;
    return ids.map((id, index) => found[index] ?? (made?.get(id) as Stamp));
  }

  async invalidate(ids: readonly string[]): Promise<void> {
    if (ids.length > 0) await this.change(ids, true);
  }

  private readShared<T extends Head>(id: string): Promise<T | undefined> {
    return this.reads.run(id, async () => {
      const found = await this.records.header<Head>(id);
      if (found) this.see(found.at);
      return found;
    }) as Promise<T | undefined>;
  }

  private change(ids: readonly string[], replace: boolean): Batch['stamps'] {
    const { changes, stamps } = (this.batch ??= this.startBatch());
    for (const id of ids) changes.set(id, replace || changes.get(id) === true);
    return stamps;
  }

  private startBatch(): Batch {
    const changes = new Map<string, boolean>();
    const seal = (): void => {
      if (this.batch?.changes === changes) this.batch = undefined;
    };
    const stamps = this.records.exclusive(HEAD, (write) => {
      seal();
      return this.apply(changes, write);
    });
    return { changes, stamps: stamps.finally(seal) };
  }

  private async apply(changes: Batch['changes'], write: WriteRecord): Batch['stamps'] {
    const head = await this.records.header<Head>(HEAD);
    let at = head ? this.see(head.at) : (this.position ?? 0);
    if (!head || [...changes.values()].includes(true)) {
      // Write the head before the stamps. Other processes start their loads at the head's position,
      // so a stamp above it would have all their results refused.
      at = Math.max(at + 1, Date.now() * 1000);
      await write<Head>(HEAD, { header: { at } });
      this.see(at);
    }
    const stamps = await mapInChunks([...changes], async ([id, replace]) => {
      const existing = replace ? undefined : await this.records.header<Stamp>(id);
      const stamp = existing ?? { id: randomBytes(9).toString('base64url'), at };
      if (!existing) await write(id, { header: stamp });
      return [id, stamp] as const;
    });
    return new Map(stamps);
  }

  private see(at: number): number {
    return (this.position = Math.max(this.position ?? 0, at));
  }
}
