import { type Cause, causeOf } from './miss-causes.js';

/** Both generations together. Where a write has 20 tags of its own, that is 2,500 writes. */
const MAX_TAGS = 50_000;

/** What has invalidated some tags. Many invalidations share one, and it holds no value. */
export interface InvalidationSource {
  /** `met` has those of its tags that an entry of `cache` had. */
  causeFor(met: readonly string[], cache: string): Cause;
}

/** The tags that one statement of a commit has invalidated. */
export interface SourcedTags {
  readonly tags: readonly string[];
  readonly source: InvalidationSource;
}

/** Who has asked for an invalidation. A commit also tells which statement each tag is from. */
export interface Origin {
  readonly source: InvalidationSource;
  readonly statements?: readonly SourcedTags[];
}

export const BY_KEY = causeOf({ cause: 'invalidated', reason: 'key' });
export const BY_CLEAR = causeOf({ cause: 'invalidated', reason: 'clear' });
export const FORGOTTEN = causeOf({ cause: 'unknown', reason: 'forgotten' });

export const FROM_TAG = originFor(causeOf({ cause: 'invalidated', reason: 'tag' }));
export const FROM_WRITE = originFor(causeOf({ cause: 'invalidated', reason: 'write' }));

function originFor(cause: Cause): Origin {
  return { source: { causeFor: () => cause } };
}

/** For the tag that stands for a cache or one of its keys. Entries that were built on those have it. */
export function fromCache(name: string, own: Cause): Origin {
  const cascaded = causeOf({ cause: 'invalidated', reason: 'cascade', cache: name });
  return { source: { causeFor: (_met, cache) => (cache === name ? own : cascaded) } };
}

interface Invalidation {
  readonly position: number;
  readonly source: InvalidationSource;
}

/** What has last invalidated each tag in this process. When it is full, it forgets the older half. */
export class InvalidationSources {
  /** Counts the invalidations. */
  position = 0;
  private clearedAt = 0;
  private recent = new Map<string, Invalidation>();
  private older: Map<string, Invalidation> | undefined;
  /** The latest position in `older`, and among the forgotten. */
  private olderEnd = 0;
  private forgottenEnd = 0;

  invalidated(tags: readonly string[], { source, statements }: Origin): void {
    const position = ++this.position;
    const rest = { position, source };
    if (statements === undefined) {
      for (const tag of tags) this.set(tag, rest);
      return;
    }
    for (const statement of statements) {
      const invalidation = { position, source: statement.source };
      for (const tag of statement.tags) this.set(tag, invalidation);
    }
    for (const tag of tags) if (this.get(tag)?.position !== position) this.set(tag, rest);
  }

  cleared(): void {
    this.clearedAt = ++this.position;
  }

  /**
   * Why an entry with these tags, stored at `position`, is invalid, if it is. Where several things have
   * invalidated it, one that has no advice comes first: to narrow the others would not have saved it.
   */
  causeSince(position: number, tags: readonly string[], cache: string): Cause | undefined {
    if (position === this.position) return undefined;
    if (this.clearedAt > position) return BY_CLEAR;
    let bySource: Map<InvalidationSource, string[]> | undefined;
    for (const tag of tags) {
      const last = this.get(tag);
      if (last === undefined || last.position <= position) continue;
      const met = (bySource ??= new Map<InvalidationSource, string[]>()).get(last.source);
      if (met) met.push(tag);
      else bySource.set(last.source, [tag]);
    }
    if (bySource === undefined) return undefined;
    let wide: Cause | undefined;
    for (const [source, met] of bySource) {
      const cause = source.causeFor(met, cache);
      if (cause.advice === undefined) return cause;
      wide ??= cause;
    }
    return wide;
  }

  hasForgottenSince(position: number): boolean {
    return this.forgottenEnd > position;
  }

  private get(tag: string): Invalidation | undefined {
    return this.recent.get(tag) ?? this.older?.get(tag);
  }

  private set(tag: string, invalidation: Invalidation): void {
    if (this.recent.size >= MAX_TAGS / 2) {
      this.forgottenEnd = this.olderEnd;
      this.olderEnd = this.position;
      this.older = this.recent;
      this.recent = new Map();
    }
    this.recent.set(tag, invalidation);
  }
}
