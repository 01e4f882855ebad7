import { EventEmitter } from 'node:events';
import { inspect, types } from 'node:util';
import { type DataGraph, dataGraphOf } from './data-graph.js';
import { contentsOf, dataTypeOf, isObject } from './data-type.js';
import type { Isolation } from './isolation.js';
import { isImmutable, isUnitOfWork, libraryTypeOf, libraryTypeOfInstance } from './libraries.js';
import { chainOf, namesOwnClass, sourceOf, typeName } from './prototypes.js';
import { isReadOnce, readOnce } from './read-once.js';
import { UnstorableValueError } from './unstorable.js';
import { WalkLimit } from './walk-limit.js';

/** What stands in the way of giving one result to several callers. At most one field is set. */
export interface Sharing {
  /** Why only the caller that loaded it may have it. Completes "UsersService.find is not cached: ". */
  readonly refusal?: string;
  /** The type of an object in it that all callers would get as it is, despite the isolation. */
  readonly sharedType?: string;
  /** All of a value that is only data. While the value is unchanged, it saves `toMeasured` a walk. */
  readonly graph?: DataGraph;
}

/** Where an object lies in a result: in plain objects and collections only, or below an instance. */
type Nesting = 'plain' | 'instance' | 'client';

const NO_OBSTACLE: Sharing = {};
const NO_DATA: DataGraph = new Map();

/** Decides whether a result may be stored and given to waiting callers. It never throws. */
export function sharingOf(value: unknown, isolation: Isolation): Sharing {
  if (!isObject(value)) {
    const isShared = typeof value === 'function' && isolation !== 'reference';
    return isShared ? { sharedType: 'function' } : NO_OBSTACLE;
  }
  try {
    let isComplete = true as boolean;
    const graph = dataGraphOf(value, () => (isComplete = false));
    // Nearly every result is ordinary data, and needs no closer look.
    if (isComplete && !isObservableObject(value) && !hasSpecialInstance(graph)) return { graph };
    const refusal = refusalOf(value, isolation, isolation === 'reference' ? NO_DATA : graph);
    if (refusal !== undefined) return { refusal };
    return isolation === 'reference' ? NO_OBSTACLE : { sharedType: sharedTypeOf(value, graph) };
  } catch (error) {
    if (error instanceof UnstorableValueError) return { refusal: error.message };
    return { refusal: 'a part of its result threw when it was read. Return plain data.' };
  }
}

/** The warning for `Sharing.sharedType`. A route has no `isolation` option. */
export function sharingWarning(cache: string, sharedType: string, isRoute = false): string {
  const remedy = isRoute
    ? 'Return plain data.'
    : `Return plain data, or say "isolation: 'reference'" if that is intended, as for a client.`;
  return (
    `${cache} gives its callers the same ${sharedType}, which cannot be copied or frozen, ` +
    `so what one caller changes in it reaches the others. ${remedy}`
  );
}

function refusalOf(root: object, isolation: Isolation, graph: DataGraph): string | undefined {
  const usedUp = readOnce(root);
  if (usedUp !== undefined) {
    return `its result is or holds a ${usedUp}, which can be read only once. Return the data instead.`;
  }
  if (isObservableObject(root)) {
    return (
      'its result is an Observable, which does its work again for each subscriber. ' +
      'Drop "async" from the method and return the Observable directly, or return firstValueFrom() of it.'
    );
  }
  for (const [part, nesting] of partsOf(root)) {
    // A Subject does no work of its own, and a client may have Observables for its events.
    if (nesting === 'plain' && isObservableObject(part) && !('next' in part)) {
      return (
        'its result holds an Observable, which does its work again for each subscriber. ' +
        'Await firstValueFrom() of it, or drop "async" and return one Observable of the whole result.'
      );
    }
    const type = libraryTypeOf(part);
    if (type && !type.isCacheable(isolation, graph.has(part))) {
      return `its result is or holds ${type.what}, which callers cannot safely share. ${type.remedy}.`;
    }
  }
  return undefined;
}

/**
 * The objects within a result, the outer ones first. An instance with a function or with hidden state
 * may be a page of rows as well as a client, so the walk enters it. It does not enter a second such
 * instance below the first, since a real client can lead to the whole application.
 */
function* partsOf(root: object): Generator<[object, Nesting]> {
  const nestings = new Map<object, Nesting>([[root, 'plain']]);
  const limit = new WalkLimit();
  // Iterating a Map also reaches the entries that are added meanwhile.
  for (const [part, nesting] of nestings) {
    yield [part, nesting];
    if (isOpaque(part)) continue;
    const type = dataTypeOf(part);
    const { items, keys, descriptors } = contentsOf(part, type?.kind ?? 'object', limit);
    const fields = descriptors.map(({ value }): unknown => value);
    const isInstance = type?.builtIn === undefined;
    const isClient =
      isInstance && (!type || fields.some((field, i) => isFunction(part, keys[i], field)));
    if (isClient && nesting === 'client') continue;
    const inner = isClient ? 'client' : isInstance && nesting === 'plain' ? 'instance' : nesting;
    for (const item of [...items, ...fields]) {
      if (isObject(item) && !nestings.has(item)) nestings.set(item, inner);
    }
  }
}

/** Whether the walk has nothing to find in an object, or cannot read it without running its code. */
function isOpaque(value: object): boolean {
  return (
    chainOf(value).some((link) => types.isProxy(link) || link === EventEmitter.prototype) ||
    types.isModuleNamespaceObject(value) ||
    ArrayBuffer.isView(value) ||
    isUnitOfWork(value)
  );
}

/** The graph has what the isolation copies or freezes. Whatever else it refers to is shared. */
function sharedTypeOf(root: object, graph: DataGraph): string | undefined {
  const nameIfShared = (item: unknown): string | undefined => {
    if (!isObject(item)) return typeof item === 'function' ? 'function' : undefined;
    if (graph.has(item) || isImmutable(item)) return undefined;
    return types.isProxy(item) ? 'Proxy' : typeName(item);
  };
  if (!graph.has(root)) return nameIfShared(root);
  for (const { value, items, keys, descriptors } of graph.values()) {
    if (descriptors.some(usesClosure)) return 'getter or setter';
    const fields = descriptors
      .map((own): unknown => own.value)
      .filter((field, i) => isObject(field) || isFunction(value, keys[i], field));
    for (const item of [...items, ...fields]) {
      const name = nameIfShared(item);
      if (name !== undefined) return name;
    }
  }
  return undefined;
}

/** A getter or setter that never mentions `this` keeps its state where no copy reaches. */
function usesClosure({ get, set }: { get?: unknown; set?: unknown }): boolean {
  return [get, set].some((accessor) => sourceOf(accessor)?.includes('this') === false);
}

/** Leaves out the functions that only describe their object: its class, and how it is logged. */
function isFunction(holder: object, key: PropertyKey, field: unknown): boolean {
  return (
    typeof field === 'function' && key !== inspect.custom && !namesOwnClass(holder, key, field)
  );
}

function isObservableObject(value: object): boolean {
  // The proxy of a client or a mock answers to every name.
  if (types.isProxy(value) || !('subscribe' in value && 'lift' in value)) return false;
  // The same test as RxJS's `isObservable`. The stores use this file, and must load without RxJS.
  return typeof value.subscribe === 'function' && typeof value.lift === 'function';
}

/** Whether the graph has an iterator, or an object of a library that has its own rule. */
function hasSpecialInstance(graph: DataGraph): boolean {
  for (const { value, type } of graph.values()) {
    if (type.builtIn !== undefined) continue;
    if (libraryTypeOfInstance(value) || isReadOnce(value)) return true;
  }
  return false;
}
