import type { FollowContext } from '../core/follow/follower.js';
import type { SourcedTags } from '../core/observing/invalidation-sources.js';
import type { Mark } from '../core/store.js';
import { all, type Awaitable } from '../util/awaitable.js';
import type { Widening, WideningReason } from './widening.js';

/** How many different functions and statements the log names. */
const MAX_NAMED_CAUSES = 50;

/** The applications of this process that follow a database. A write invalidates in all of them. */
export class Applications {
  readonly contexts = new Set<FollowContext>();
  private readonly namedCauses = new Set<string>();

  get takeMarks(): boolean {
    for (const context of this.contexts) if (context.takesMarks()) return true;
    return false;
  }

  mark(mark: Mark): Awaitable<void> {
    return this.inEach((context) => context.mark(mark));
  }

  invalidate(
    tags: readonly string[],
    mark?: Mark,
    statements?: readonly SourcedTags[],
  ): Awaitable<void> {
    if (tags.length === 0 && mark === undefined) return;
    return this.inEach((context) => context.invalidateTags(tags, mark, statements));
  }

  clear(): Awaitable<void> {
    this.warn(
      'A transaction stayed open during very many @CacheEvict calls, too many to repeat at its ' +
        'commit. The cache was cleared instead. Keep transactions shorter.',
    );
    return this.inEach((context) => context.clear());
  }

  warn(message: string, topic?: string): void {
    for (const context of this.contexts) context.warn(message, topic);
  }

  widened(reason: WideningReason): void {
    for (const context of this.contexts) context.widened(reason);
  }

  /** Names each function or statement once. */
  warnOfWidening(subject: string, access: 'reads' | 'writes', { cause, remedy }: Widening): void {
    const { namedCauses } = this;
    if (namedCauses.size < MAX_NAMED_CAUSES) namedCauses.add(cause);
    if (!namedCauses.has(cause)) {
      this.warn(
        `${subject} cannot tell what further statements touch, and names no more of them. ` +
          'The "widenings" of stats() go on counting those that write.',
      );
      return;
    }
    const cost =
      access === 'writes'
        ? 'Each such statement invalidates every entry that read its database.'
        : 'Any write invalidates the entries that have sent it.';
    this.warn(
      `${subject} cannot tell what a statement ${access}, because ${cause}. ${cost} ` +
        (remedy ?? 'If it is frequent, name its tables in plain SQL.'),
      `widening ${cause}`,
    );
  }

  private inEach(work: (context: FollowContext) => Awaitable<void>): Awaitable<void> {
    return all([...this.contexts].map(work));
  }
}
