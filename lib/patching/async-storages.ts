import { AsyncLocalStorage } from 'node:async_hooks';
import { IdleContext } from '../util/idle-context.js';
import { undoAtClose } from './until-close.js';
import { wrapMethod } from './wrap-method.js';

export type Storage = AsyncLocalStorage<unknown>;

/** The test files of one Jest worker share this class, but no `globalThis`. So the watch is kept here. */
const holder = AsyncLocalStorage as unknown as Record<symbol, Set<WeakRef<Storage>> | undefined>;
const WATCH = Symbol.for('nestjs-cached.storages');

/**
 * Node has no list of the `AsyncLocalStorage` objects that are in use. So from now on we note each one
 * that is read, which `run` does too. Nothing that they return is changed.
 */
export function watchStorages(): void {
  if (holder[WATCH]) return;
  const storages = new Set<WeakRef<Storage>>();
  const seen = new WeakSet<Storage>();
  const collected = new FinalizationRegistry<WeakRef<Storage>>((ref) => storages.delete(ref));
  const note = (storage: Storage): void => {
    seen.add(storage);
    if (storage instanceof IdleContext) return;
    const ref = new WeakRef(storage);
    storages.add(ref);
    collected.register(storage, ref);
  };
  const undo = wrapMethod(
    'async storages',
    AsyncLocalStorage.prototype as Storage,
    'getStore',
    (getStore) =>
      function (this: Storage) {
        if (!seen.has(this)) note(this);
        return getStore.call(this);
      },
  );
  holder[WATCH] = storages;
  undoAtClose(() => {
    undo();
    Reflect.deleteProperty(holder, WATCH);
  });
}

/** The storages that have been used since the watch began, or `undefined` if there is no watch. */
export function knownStorages(): Storage[] | undefined {
  const watch = holder[WATCH];
  return watch && [...watch].flatMap((ref) => ref.deref() ?? []);
}
