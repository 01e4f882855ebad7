import { Dependencies } from '../core/dependencies.js';

/** One run of a cached method. It collects the tags of what it reads. */
export type Load = Dependencies;

/** The load that is running in this async context. */
export function currentLoad(): Load | undefined {
  return Dependencies.current();
}

/** Runs a callback as a part of that load, or of none, whichever context it was called in. */
export function runInLoad<T>(load: Load | undefined, callback: () => T): T {
  return Dependencies.runIn(load, callback);
}
