import { memoryStore, type Store, type StoreRecipe } from '../../lib/index.js';

/** A shared store whose marks and invalidations wait for what the test gives it. Its marks hide nothing. */
export class GatedStore implements StoreRecipe {
  /** The ids of the marks that have been sent, and have not ended. */
  readonly marks = new Set<string>();
  invalidations = 0;
  beforeMark: () => unknown = () => undefined;
  beforeInvalidation: () => unknown = () => undefined;

  /** Without marks, it is a store that was written before there were any. */
  constructor(private readonly hasMarks = true) {}

  readonly open: StoreRecipe['open'] = async (context) => {
    const memory = await memoryStore().open(context);
    const invalidateTags = async (tags: readonly string[]) => {
      await this.beforeInvalidation();
      if (tags.length > 0) this.invalidations++;
      return memory.invalidateTags(tags);
    };
    const marks: Pick<Store, 'mark' | 'unmark'> = {
      mark: async ({ id }) => void (this.marks.add(id), await this.beforeMark()),
      unmark: async ({ id }, tags) => void (await invalidateTags(tags), this.marks.delete(id)),
    };
    return {
      kind: 'gated',
      shared: true,
      timeout: 60_000,
      cache: (spec) => memory.cache(spec),
      clear: () => memory.clear(),
      invalidateTags,
      ...(this.hasMarks && marks),
    };
  };
}
