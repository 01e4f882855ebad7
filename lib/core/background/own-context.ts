import { types } from 'node:util';
import { knownStorages, watchStorages } from '../../patching/async-storages.js';
import type { Target } from '../call.js';
import type { Reporter } from '../observing/reporter.js';
import type { CheckedOptions } from '../options/resolved-options.js';
import { holdsTransaction, isEntityManager } from './transactions.js';

/*
 * A run that no caller awaits needs its caller's tenant, user and language, which are in the async
 * context. But it must not use the unit of work or the transaction that may be there too:
 * 1. A request calls `em.create()`, gets a hit, and is then rejected, so it never flushes.
 * 2. The hit starts a refresh, whose query makes MikroORM flush. The row is inserted.
 * So the run gets a copy of the context, with a new fork in place of each EntityManager. If a transaction
 * is in reach, there is no run. Leaving the transaction would not do: it may be what selects the tenant,
 * as with `SET LOCAL`, and the run would then store the rows of another tenant, or none.
 */

/** Runs work in the context that was made for it. */
export type OwnContext = <T>(work: () => T) => T;

/** To be called before the first request, if these options can start a run that no caller awaits. */
export function prepareForBackgroundRuns(options: CheckedOptions): void {
  if (options.audit || options.refreshAhead || options.staleWhileRevalidate || options.staleIfSlow)
    watchStorages();
}

/** Makes the contexts for the background runs of one cache. */
export class OwnContexts {
  constructor(
    private readonly reporter: Reporter,
    /** Whether its instances may belong to one request, and so hold that request's EntityManager. */
    private readonly isPerInstance: boolean,
  ) {}

  /** The context for one run, made from the current one. Without it, the run must not start. */
  create({ self, args, dependencies }: Target): OwnContext | undefined {
    const storages = knownStorages();
    if (storages === undefined) {
      // Only the options of one `getOrLoad` have asked for the run. We cannot see this caller's context.
      watchStorages();
      return undefined;
    }
    const forks = new Set<unknown>();
    const reachable = [...args, ...valuesInNamespaces(), this.isPerInstance ? self : undefined];
    let context: OwnContext = (work) => work();
    for (const storage of storages) {
      const store = storage.getStore();
      const own = copyOfStore(store, forks);
      const outer = context;
      if (own !== store) context = (work) => outer(() => storage.run(own, work));
      reachable.push(own);
    }
    if (!reachable.some((value) => holdsTransaction(value, forks))) {
      if (dependencies.isOpen) dependencies.backgroundRunOf = this.reporter.cache;
      return context;
    }
    this.reporter.warnOnce(
      `${this.reporter.cache} was called with a transaction or an EntityManager of its caller, which ` +
        'a run in the background must not use. Such a call starts no refresh and no audit, and waits ' +
        'for the load if the entry is stale. To get those, make the call outside the transaction, ' +
        "and take MikroORM's EntityManager from its RequestContext.",
    );
    return undefined;
  }
}

/** Plain objects and maps are copied, since the caller may yet put a transaction into its own. */
function copyOfStore(store: unknown, forks: Set<unknown>): unknown {
  if (typeof store !== 'object' || store === null || types.isProxy(store)) return store;
  const fork = (value: unknown, useContext = false): unknown => {
    try {
      if (!isEntityManager(value) || value.global || value.isInTransaction()) return value;
      // A fork keeps the filters, their parameters and the schema.
      const own = value.fork({ useContext, disableContextResolution: true });
      forks.add(own);
      return own;
    } catch {
      // The caller's hit must not fail. Its own EntityManager stays, and so there is no run.
      return value;
    }
  };
  const forkAll = (map: ReadonlyMap<unknown, unknown>, useContext = false): Map<unknown, unknown> =>
    new Map([...map].map(([key, value]) => [key, fork(value, useContext)]));

  const prototype = Object.getPrototypeOf(store) as object | null;
  if (types.isMap(store) && store.constructor.name === 'Map') return forkAll(store);
  if (isRequestContext(store))
    return Object.assign(Object.create(prototype), store, { map: forkAll(store.map, true) });
  if (prototype !== null && Object.getPrototypeOf(prototype) !== null) return fork(store);
  const copy = Object.create(prototype) as object;
  for (const key of Reflect.ownKeys(store)) {
    const property = Object.getOwnPropertyDescriptor(store, key) as PropertyDescriptor;
    if ('value' in property) property.value = fork(property.value);
    Object.defineProperty(copy, key, property);
  }
  return copy;
}

/** MikroORM's, which has an EntityManager for each of its instances. */
function isRequestContext(store: object): store is { map: Map<unknown, unknown> } {
  return 'currentRequestContext' in Object(store.constructor) && 'map' in store;
}

/** cls-hooked, which Sequelize and typeorm-transactional use, lists its namespaces on `process`. */
function valuesInNamespaces(): unknown[] {
  const { namespaces } = process as {
    namespaces?: Record<string, { active?: Record<string, unknown> | null } | null>;
  };
  const values: unknown[] = [];
  for (const namespace of Object.values(namespaces ?? {})) {
    const context = namespace?.active ?? {};
    // A context inherits from the one around it.
    for (const key in context) values.push(context[key]);
  }
  return values;
}
