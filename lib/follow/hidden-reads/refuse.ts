import type { Dependencies } from '../../core/dependencies.js';

/** Keeps a load, and the loads that it is inside, from being stored. The warning names the remedy. */
export type Refuse = (
  load: Dependencies,
  reason: 'dataloader' | 'identity-map' | 'result-cache' | 'patch-failed',
  warning: string,
) => void;
