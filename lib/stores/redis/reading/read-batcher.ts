import type { Shard } from '../shard.js';

export interface Read {
  /** Reads with the same id get the same answer, so they are sent as one. */
  readonly id: unknown;
  /** How large its answer is expected to be. */
  readonly bytes: number;
}

/** Gets one list for each id, and the bytes that the reply has room for. Never rejects. */
type Send<Item> = (shard: Shard, batch: readonly Item[][], room: number) => Promise<void>;

/** These keep one command from holding Redis for long. */
const MAX_BATCH = 128;
const MAX_BATCH_BYTES = 512 * 1024;

/**
 * Redis keeps a reply in its memory until the client has read it, and evicts entries to make room
 * for it. So further reads wait here while this much is on its way.
 */
const MAX_BYTES_IN_FLIGHT = 2 * 1024 * 1024;

/**
 * Room that the batches in flight share, beyond what they expect. Each takes a quarter of what is
 * left, so a large entry seldom needs a second call, and a flood of them cannot swamp Redis.
 */
const SPARE_BYTES = 3 * 1024 * 1024;

/** Collects what is asked of each shard in one tick, and hands it on in batches. */
export class ReadBatcher<Item extends Read> {
  /** The shards that have reads waiting, in the order of their turns. */
  private readonly waiting: { shard: Shard; reads: Map<unknown, Item[]> }[] = [];
  private inFlight = { bytes: 0, spare: 0, generation: 0 };
  private isScheduled = false;

  constructor(private readonly send: Send<Item>) {}

  add(shard: Shard, item: Item): void {
    if (!this.isScheduled) process.nextTick(this.onTickEnd);
    this.isScheduled = true;
    let reads = this.waiting.find((one) => one.shard === shard)?.reads;
    if (reads === undefined)
      this.waiting.push({ shard, reads: (reads = new Map<unknown, Item[]>()) });
    const same = reads.get(item.id);
    if (same) same.push(item);
    else reads.set(item.id, [item]);
  }

  private readonly onTickEnd = (): void => {
    this.isScheduled = false;
    this.flush();
  };

  private flush(): void {
    while (this.waiting.length > 0) {
      const { shard, reads } = this.waiting[0];
      // A client may drop the commands of a lost connection without ever settling them.
      const { generation } = shard;
      if (generation !== this.inFlight.generation)
        this.inFlight = { bytes: 0, spare: 0, generation };
      if (this.inFlight.bytes >= MAX_BYTES_IN_FLIGHT) return;
      const { batch, bytes } = firstBatch(reads);
      // The shards take turns: one that has more goes to the end.
      this.waiting.shift();
      if (batch.length < reads.size) {
        for (const [{ id }] of batch) reads.delete(id);
        this.waiting.push({ shard, reads });
      }

      const { inFlight } = this;
      const spare = (SPARE_BYTES - inFlight.spare) >> 2;
      inFlight.bytes += bytes;
      inFlight.spare += spare;
      void this.send(shard, batch, bytes + spare).then(() => {
        inFlight.bytes -= bytes;
        inFlight.spare -= spare;
        if (!this.isScheduled && this.waiting.length > 0) this.flush();
      });
    }
  }
}

function firstBatch<Item extends Read>(
  reads: Map<unknown, Item[]>,
): { batch: Item[][]; bytes: number } {
  const batch: Item[][] = [];
  let bytes = 0;
  for (const same of reads.values()) {
    batch.push(same);
    bytes += same[0].bytes;
    if (batch.length === MAX_BATCH || bytes >= MAX_BATCH_BYTES) break;
  }
  return { batch, bytes };
}
