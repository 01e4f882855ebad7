import { types } from 'node:util';
import { processWide } from '../util/process-wide.js';

/*
 * Node lists neither the ES modules that it has loaded nor what is inside a bundle. But an object leads
 * to its class, so we find such a package through the objects that the application has made with it.
 */

type Undo = () => void;

const { sources, listeners } = processWide('instances', () => ({
  sources: new Set<() => Iterable<unknown>>(),
  listeners: new Set<(instance: object) => void>(),
}));

/** Adds the providers of an application to what `searchInstances` looks at. */
export function offerInstances(source: () => Iterable<unknown>): Undo {
  sources.add(source);
  return () => void sources.delete(source);
}

export function onInstance(listener: (instance: object) => void): Undo {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

/** Shows the listeners each provider, and the objects in its properties. */
export function searchInstances(): void {
  if (listeners.size === 0) return;
  const providers = [...sources].flatMap((source) => [...source()]).filter(isObject);
  // A pool of tenants is often a `Map`, whose values are all of one kind.
  const found = [...providers, ...providers.flatMap(propertiesOf)].map((value): unknown =>
    types.isMap(value) ? value.values().next().value : value,
  );
  for (const instance of new Set(found.filter(isObject)))
    for (const listener of listeners) listener(instance);
}

/** No getter is run. A proxy may throw, as one of nestjs-cls does outside a request. */
export function ownValue(object: object, key: string): unknown {
  try {
    return Object.getOwnPropertyDescriptor(object, key)?.value;
  } catch {
    return undefined;
  }
}

function propertiesOf(provider: object): unknown[] {
  if (Array.isArray(provider) || ArrayBuffer.isView(provider)) return [];
  try {
    return Object.keys(provider).map((key) => ownValue(provider, key));
  } catch {
    return [];
  }
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}
