import { Dependencies } from '../../core/dependencies.js';
import { patchCopies } from '../../patching/installed.js';
import { wrapMethod } from '../../patching/wrap-method.js';
import type { Refuse } from './refuse.js';

interface DataLoader {
  load: (this: DataLoader, ...args: unknown[]) => unknown;
  readonly _batch?: { readonly keys: readonly unknown[] } | null;
}

const REASON =
  'it reads through a DataLoader that other callers use too, so we cannot tell which rows it read. ' +
  'Such loads are not stored. Cache below the DataLoader, with @CachedBatch.';

/**
 * A DataLoader sends each batch in the async context of the batch's first caller, and answers a key
 * that it has seen from memory. Either way the other callers send no statement. Returns the undo.
 */
export function watchDataLoaders(refuse: Refuse): () => void {
  /** The load that has been a loader's only caller, and the one that opened each batch. */
  const onlyCallers = new WeakMap<object, Dependencies | undefined>();
  const firstCallers = new WeakMap<object, Dependencies | undefined>();

  const watch = (original: DataLoader['load']): DataLoader['load'] =>
    function (...args) {
      const load = Dependencies.current();
      const isOnlyCaller = !onlyCallers.has(this) || onlyCallers.get(this) === load;
      onlyCallers.set(this, isOnlyCaller ? load : undefined);
      const earlier = this._batch;
      const earlierKeys = earlier?.keys.length ?? 0;
      const result = original.apply(this, args);
      if (load === undefined) return result;

      const batch = this._batch ?? { keys: [] };
      if (batch !== earlier) firstCallers.set(batch, load);
      const isNewKey = batch.keys.length > (batch === earlier ? earlierKeys : 0);
      if (!isOnlyCaller && !(isNewKey && firstCallers.get(batch) === load))
        refuse(load, 'dataloader', REASON);
      return result;
    };

  return patchCopies({ name: 'dataloader', main: 'index.js' }, (copy) => {
    const { prototype } = Object(copy) as { prototype?: DataLoader };
    return prototype?.load ? [wrapMethod(prototype, 'load', watch)] : [];
  });
}
