import { Dependencies } from '../../core/dependencies.js';
import { ignore } from '../../util/awaitable.js';
import { inherits, type Library, notUnderstood, type Patcher } from './library.js';

interface DataLoader {
  load: (this: DataLoader, ...args: unknown[]) => unknown;
  readonly _batch?: { readonly keys: readonly unknown[] } | null;
  readonly _cacheMap?: object | null;
}

type DataLoaderClass = new (batch: () => Promise<unknown>, options: object) => DataLoader;

const WARNING =
  'it reads through a DataLoader that other callers use too, so we cannot tell which rows it read. ' +
  'Such loads are not stored. Cache below the DataLoader, with @CachedBatch.';

/**
 * A DataLoader sends each batch in the async context of the batch's first caller, and answers a key
 * that it has seen from memory. Either way the other callers send no statement.
 */
export const DATALOADER: Library = {
  name: 'DataLoader',
  package: { name: 'dataloader', main: 'index.js' },
  textInBundle: /DataLoader must be [c]onstructed with a function/,

  watchExports(exports, patcher) {
    watch((exports as DataLoaderClass).prototype as DataLoader, patcher);
  },

  watchInstance(instance, patcher) {
    if (!inherits(instance, 'load', 'prime') || !Object.hasOwn(instance, '_batchLoadFn'))
      return false;
    // The instance may be of a subclass, whose constructor we cannot call.
    let prototype = instance;
    while (inherits(prototype, 'load')) prototype = Object.getPrototypeOf(prototype) as object;
    watch(prototype as DataLoader, patcher);
    return true;
  },
};

function watch(prototype: DataLoader, patcher: Patcher): void {
  patcher.wrap('dataloader', prototype, 'load', (original) => {
    const showsBatches = showsItsBatches(prototype.constructor as DataLoaderClass);
    /** The load that has been the only caller of a loader's memory, and the one that opened each batch. */
    const onlyCallers = new WeakMap<object, Dependencies | undefined>();
    const firstCallers = new WeakMap<object, Dependencies | undefined>();

    return function (...args) {
      const load = Dependencies.current();
      // Several loaders may have been given one `cacheMap`.
      const memory = this._cacheMap ?? this;
      const isOnlyCaller = !onlyCallers.has(memory) || onlyCallers.get(memory) === load;
      onlyCallers.set(memory, isOnlyCaller ? load : undefined);
      const earlier = showsBatches ? this._batch : undefined;
      const earlierKeys = earlier?.keys.length ?? 0;
      const result = original.apply(this, args);
      if (load === undefined) return result;
      if (!showsBatches) {
        patcher.refuse(load, 'patch-failed', notUnderstood(DATALOADER.name));
        return result;
      }

      const batch = this._batch ?? { keys: [] };
      if (batch !== earlier) firstCallers.set(batch, load);
      const isNewKey = batch.keys.length > (batch === earlier ? earlierKeys : 0);
      if (!isOnlyCaller && !(isNewKey && firstCallers.get(batch) === load))
        patcher.refuse(load, 'dataloader', WARNING);
      return result;
    };
  });
}

/** Tries a loader that never sends: its batch must grow with a new key, and only then. */
function showsItsBatches(Loader: DataLoaderClass): boolean {
  const loader = new Loader(() => new Promise(ignore), { batchScheduleFn: ignore });
  const sizes = [1, 1, 2].map((key) => {
    loader.load(key);
    return (loader._batch?.keys as unknown[] | undefined)?.length;
  });
  return sizes.join() === '1,1,2';
}
