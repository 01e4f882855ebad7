/** What the text of a request shows, without the schema. */
export interface Outline {
  readonly reads: boolean;
  /** It may have to wait for the lock on a row. */
  readonly locksRows: boolean;
  readonly mayEndTransaction: boolean;
  /** It looks like Prisma's, which merges the reads of several callers. */
  readonly isPrismaRead: boolean;
}
