import { watchDataLoaders } from './dataloader.js';
import { watchIdentityMaps } from './mikro-orm.js';
import type { Refuse } from './refuse.js';

export type { Refuse };

/** Watches the libraries that can give a load rows without a statement of its own. Returns the undo. */
export function watchHiddenReads(refuse: Refuse): () => void {
  const undos = [watchDataLoaders, watchIdentityMaps].map((watch) => watch(refuse));
  return () => {
    for (const undo of undos) undo();
  };
}
