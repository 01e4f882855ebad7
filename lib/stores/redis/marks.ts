import type { Mark } from '../../core/store.js';
import { ignore } from '../../util/awaitable.js';
import { InvalidationBatcher } from './invalidation-batcher.js';
import type { Invalidations, PendingAcks } from './invalidations.js';
import type { Keyspace } from './keyspace.js';
import { tagGroup } from './names.js';

/** The script stores the time at which a mark lapses as a whole number. */
const MAX_LIFE_MS = 1e12;

/** Takes marks to every shard and every local copy: see lua/marks.ts. */
export class Marks {
  private readonly batcher: InvalidationBatcher<Mark>;
  /** By the id of the mark: settles when Redis has answered all the calls that set it. */
  private readonly unanswered = new Map<string, Promise<unknown>>();

  constructor(
    private readonly keyspace: Keyspace,
    private readonly invalidations: Invalidations,
  ) {
    this.batcher = new InvalidationBatcher(keyspace.held, (marks) => this.send(marks));
  }

  /** The marks of one tick travel together. */
  async mark(mark: Mark): Promise<void> {
    if (mark.tags.length === 0) return;
    const { id } = mark;
    const sent = this.batcher.add([mark]);
    const earlier = this.unanswered.get(id);
    const answered = earlier ? Promise.allSettled([earlier, sent]) : sent.catch(ignore);
    this.unanswered.set(id, answered);
    void answered.then(() => this.unanswered.get(id) === answered && this.unanswered.delete(id));
    await sent;
  }

  /**
   * The invalidation does not wait for a mark that is still on its way. Such a mark may arrive last:
   * 1. We send the mark, and Redis asks for the script or the connection drops.
   * 2. We send the end of the mark, which arrives.
   * 3. We send the mark again. It would hide its entries until it lapses.
   * So we end it once more when it has been answered.
   */
  async unmark({ id }: Mark, tags: readonly string[]): Promise<void> {
    const answered = this.unanswered.get(id);
    if (answered) this.batcher.flush();
    await this.invalidations.invalidateAndUnmark(tags.map(tagGroup), id);
    answered?.then(() => this.invalidations.invalidateAndUnmark([], id)).catch(ignore);
  }

  private async send(batch: readonly Mark[]): Promise<void> {
    const { keyspace, invalidations } = this;
    const groups = batch.map(({ tags }) => tags.map(tagGroup));
    const marks = batch.map(({ id, life }, i) => ({
      id,
      life: Math.min(life, MAX_LIFE_MS),
      groups: groups[i].join(''),
    }));
    const sending = (): Promise<unknown>[] =>
      keyspace.shards.map(async (shard) => {
        const input = { marks, ...invalidations.ackInput(shard) };
        const { epoch, results } = await shard.run<[PendingAcks]>('mark', input);
        invalidations.expectAcks(shard, epoch, results[0]);
      });
    await invalidations.withLocalDrop(groups.flat(), () => Promise.all(sending()));
  }
}
