import type { Engine } from '../core/engine.js';
import { CACHE_HOST, type CacheHost } from '../module/binding/cache-host.js';
import { openHosts, standaloneEngines } from '../module/binding/host-registry.js';

/** A `TestingModule` or a Nest application, as far as it is needed here. */
export interface TestedApplication {
  get(token: symbol): unknown;
}

/**
 * Drops every entry and sets the stats to zero: in one application, or by default in all that are
 * open. Static methods and instances made with `new` are reset too. A load that is still running is
 * not stored.
 *
 * @example
 * beforeEach(() => resetCaches());
 */
export async function resetCaches(application?: TestedApplication): Promise<void> {
  const engines = enginesOf(application);
  for (const engine of engines) await engine.clear();
  for (const engine of engines) engine.resetStats();
}

/**
 * Resolves when the work that no caller waits for has ended: refreshes, audits, and invalidations by
 * synchronous methods. It works under fake timers.
 *
 * @example
 * await cachesSettled(app);
 */
export async function cachesSettled(application?: TestedApplication): Promise<void> {
  await Promise.all(enginesOf(application).map((engine) => engine.background.settled()));
}

function enginesOf(application: TestedApplication | undefined): Engine[] {
  const hosts = application ? [application.get(CACHE_HOST) as CacheHost] : openHosts();
  return [...hosts.map(({ engine }) => engine), ...standaloneEngines()];
}
