import { afterEach } from '@jest/globals';
import type { StoreRecipe } from '../../lib/core/store.js';
import { Peer } from '../../lib/testing/store-contract/peer.js';

export type OpenedStore = Peer & { readonly warnings: Set<string> };

/** Returns an opener of stores, which are closed after each test. */
export function useStores(): (recipe: StoreRecipe) => Promise<OpenedStore> {
  const peers: Peer[] = [];
  afterEach(async () => {
    for (const peer of peers.splice(0)) await peer.store.close?.();
  });
  return async (recipe) => {
    const warnings = new Set<string>();
    const warn = (message: string) => void warnings.add(message);
    const peer = await Peer.open({ open: (context) => recipe.open({ ...context, warn }) });
    peers.push(peer);
    return Object.assign(peer, { warnings });
  };
}
