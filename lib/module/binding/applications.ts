import { Engine } from '../../core/engine.js';
import { Sources } from '../../core/loading/sources.js';
import { Monitor } from '../../core/observing/monitor.js';
import { OpenStore } from '../../core/open-store.js';
import { MemoryStore } from '../../stores/memory/memory-store.js';
import { processWide } from '../../values/process-wide.js';
import { classPrototypeOf } from '../../values/prototypes.js';
import { logger } from '../open-engine.js';
import type { Application } from './application.js';
import { Home, type Owner } from './home.js';
import type { Class } from './providers.js';
import { identityOf, noteProxy } from './proxies.js';

/** The token of the `Application`, and the property through which instances are told of it. */
export const APPLICATION = Symbol.for('nestjs-cached.application');

/** Something that remembers the owners of instances. */
export interface Binder {
  /** Forgets one instance, or all. */
  unbind(instance?: object): void;
}

interface Registry {
  /** The newest first. */
  open: readonly Application[];
  /** The home of static methods and of instances that belong to no application. */
  standalone: Home | undefined;
  /** The prototypes of the classes that have instances there. */
  readonly unmanaged: Set<object>;
  readonly injected: WeakMap<object, Application>;
  readonly binders: Set<Binder>;
  /** The instances whose owner has been asked for. */
  readonly bound: WeakSet<object>;
}

const registry = processWide<Registry>('registry', () => ({
  open: [],
  standalone: undefined,
  unmanaged: new Set(),
  injected: new WeakMap(),
  binders: new Set(),
  bound: new WeakSet(),
}));

export function openApplications(): readonly Application[] {
  return registry.open;
}

/** What `useMocker` injects is no application, whatever properties it claims to have. */
export function isApplication(value: unknown): value is Application {
  return (value as Partial<Application> | null | undefined)?.brand === APPLICATION;
}

export function noteInjection(instance: object, application: unknown): void {
  if (!isApplication(application)) return;
  noteProxy(instance);
  registry.injected.set(identityOf(instance), application);
  // A call from its constructor took it for an instance of no application.
  const called = [instance, identityOf(instance)].filter((one) => registry.bound.has(one));
  for (const one of called) for (const binder of registry.binders) binder.unbind(one);
}

export function setOpen(application: Application, open: boolean): void {
  const others = registry.open.filter((other) => other !== application);
  registry.open = open ? [application, ...others] : others;
  // Its settings follow the open applications, and one test's entries must not reach the next.
  void registry.standalone?.engine.close();
  registry.standalone = undefined;
  registry.unmanaged.clear();
  if (!openEngines().some((engine) => engine.settings.cascade || engine.hasPartitions))
    Sources.disable();
  rebind();
}

/** Has every instance look for its owner again. Nothing then refers to a closed application. */
export function rebind(): void {
  for (const binder of registry.binders) binder.unbind();
  registry.binders.clear();
}

/**
 * The owner of an instance, or of a class for its static methods. There is none while its
 * application is starting or closed. `binder` is told when the answer may have changed.
 */
export function ownerOf(self: object, binder: Binder): Owner | undefined {
  registry.binders.add(binder);
  registry.bound.add(self);
  if (typeof self === 'function') return standalone().owner('singleton', self, self.name);

  const injected = registry.injected.get(identityOf(self));
  if (injected)
    return (
      injected.singletonOwner(self) ?? injected.scopedOwner(Object.getPrototypeOf(self) as object)
    );
  for (const application of registry.open) {
    const owner = application.singletonOwner(self);
    if (owner) return owner;
  }
  const prototype = classPrototypeOf(self);
  if (prototype === undefined) return undefined;
  registry.unmanaged.add(prototype);
  return unmanagedOwner(prototype);
}

/** The prototypes of a class's subclasses whose instances have been used outside any application. */
export function unmanagedSubclasses(type: Class): object[] {
  return [...registry.unmanaged].filter((prototype) => prototype instanceof type);
}

export function unmanagedOwner(prototype: object): Owner {
  return standalone().owner('unmanaged', prototype, prototype.constructor.name);
}

/** For an application's engine: what belongs to no application follows its tags and its `clear`. */
export function standaloneEngines(): Engine[] {
  return registry.standalone ? [registry.standalone.engine] : [];
}

function standalone(): Home {
  return (registry.standalone ??= new Home(standaloneEngine(), false));
}

function openEngines(): Engine[] {
  return registry.open.flatMap(({ home }) => home?.engine ?? []);
}

/** It cannot tell which application a call is for, so it is as careful as the most careful one. */
function standaloneEngine(): Engine {
  const all = openEngines().map((engine) => engine.settings);
  const bypasses = all.flatMap(({ bypass }) => bypass ?? []);
  const monitor = new Monitor(logger);
  const store = new MemoryStore({ warn: (message) => monitor.warnOnce(message) });
  const memory = new OpenStore('memory', store, monitor);
  const settings = {
    enabled: all.every(({ enabled }) => enabled),
    bypass: bypasses.length > 0 ? () => bypasses.some((bypass) => bypass()) : undefined,
    cascade: all.some(({ cascade }) => cascade),
    readableKeys: false,
    defaults: all.some(({ defaults }) => defaults.partition) ? { partition: () => undefined } : {},
  };
  const stores = new Map(['default', 'memory'].map((name) => [name, memory]));
  return new Engine(settings, stores, monitor, openEngines);
}
