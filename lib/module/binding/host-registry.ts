import type { ModulesContainer } from '@nestjs/core';
import { Dependencies } from '../../core/dependencies.js';
import type { Engine } from '../../core/engine.js';
import { LoadQueue } from '../../core/load-queue.js';
import { undoRemainingPatches } from '../../patching/until-close.js';
import { processWide } from '../../util/process-wide.js';
import { classPrototypeOf } from '../../values/prototypes.js';
import { standaloneEngine } from '../open-engine.js';
import { CacheHost, type CacheOwner } from './cache-host.js';
import { identityOf, noteProxy } from './proxies.js';

/* Finds the application, and so the cache host, that an instance belongs to. A process may run several. */

/** The token of the `Application`, and the property through which Nest tells instances of it. */
export const APPLICATION = Symbol.for('nestjs-cached.application');

export type Class = abstract new (...args: never) => unknown;

/** One Nest application, as far as decorators and interceptors need to know it. */
export interface RegisteredApplication {
  readonly brand: symbol;
  readonly modules: ModulesContainer;
  /** Set from when the stores are open until the application closes. */
  readonly host: CacheHost | undefined;
  /** The owner of an instance, if it is the one instance of a provider. */
  singletonOwner(instance: object): CacheOwner | undefined;
  scopedOwner(prototype: object): CacheOwner | undefined;
  /** The owners of every provider that uses our decorators, or only of those of one class or token. */
  owners(type?: Class): CacheOwner[];
}

/** Remembers what `ownerOf` has answered, and has to be told when that may have changed. */
export interface OwnerMemo {
  /** Forgets the owner of one instance, or of all. */
  forgetOwner(instance?: object): void;
}

interface Registry {
  /** The newest first. */
  open: readonly RegisteredApplication[];
  standalone: CacheHost | undefined;
  /** The prototypes of the classes that have instances in the standalone host. */
  readonly unmanaged: Set<object>;
  readonly injected: WeakMap<object, RegisteredApplication>;
  readonly memos: Set<OwnerMemo>;
  /** The instances whose owner has been asked for. */
  readonly asked: WeakSet<object>;
}

// An earlier release has another layout under 'registry', and a process may load both.
const registry = processWide<Registry>('hosts', () => ({
  open: [],
  standalone: undefined,
  unmanaged: new Set(),
  injected: new WeakMap(),
  memos: new Set(),
  asked: new WeakSet(),
}));

/**
 * The owner of an instance, or of a class for its static methods. There is none while its
 * application is starting or closed.
 */
export function ownerOf(self: object, memo: OwnerMemo): CacheOwner | undefined {
  registry.memos.add(memo);
  registry.asked.add(self);
  if (typeof self === 'function') return standaloneHost().owner('singleton', self, self.name);

  // Nest made the instance from its class, and has injected the application into it.
  const injected = registry.injected.get(identityOf(self));
  if (injected)
    return (
      injected.singletonOwner(self) ?? injected.scopedOwner(Object.getPrototypeOf(self) as object)
    );
  // The instance may come from `useFactory` or `useValue`.
  for (const application of registry.open) {
    const owner = application.singletonOwner(self);
    if (owner) return owner;
  }
  const prototype = classPrototypeOf(self);
  if (prototype === undefined) return undefined;
  registry.unmanaged.add(prototype);
  return unmanagedOwner(prototype);
}

export function unmanagedOwner(prototype: object): CacheOwner {
  return standaloneHost().owner('unmanaged', prototype, prototype.constructor.name);
}

/** The prototypes of a class's subclasses whose instances have been used outside any application. */
export function unmanagedSubclasses(type: Class): object[] {
  return [...registry.unmanaged].filter((prototype) => prototype instanceof type);
}

export function openApplications(): readonly RegisteredApplication[] {
  return registry.open;
}

export function openHosts(): CacheHost[] {
  return registry.open.flatMap(({ host }) => host ?? []);
}

/** The standalone host's engine, if there is one yet. Every application's tags and `clear` reach it. */
export function standaloneEngines(): Engine[] {
  return registry.standalone ? [registry.standalone.engine] : [];
}

/** In a test, `useMocker` injects an object that claims to have every property. */
export function isApplication(value: unknown): value is RegisteredApplication {
  return (value as Partial<RegisteredApplication> | null | undefined)?.brand === APPLICATION;
}

export function noteInjection(instance: object, application: unknown): void {
  if (!isApplication(application)) return;
  noteProxy(instance);
  registry.injected.set(identityOf(instance), application);
  // If the constructor called a cached method, that call took the instance for an unmanaged one.
  const asked = [instance, identityOf(instance)].filter((one) => registry.asked.has(one));
  for (const one of asked) for (const memo of registry.memos) memo.forgetOwner(one);
}

export function setOpen(application: RegisteredApplication, open: boolean): void {
  const others = registry.open.filter((other) => other !== application);
  registry.open = open ? [application, ...others] : others;
  // The standalone host starts anew: its settings follow the open applications, and one test's
  // entries must not reach the next test.
  void registry.standalone?.engine.close();
  registry.standalone = undefined;
  registry.unmanaged.clear();
  const needsContext = openEngines().some(
    ({ settings, state }) => settings.cascade || state.hasPartitions,
  );
  Dependencies.release(needsContext, registry.open.length > 0);
  if (!openEngines().some(({ state }) => state.hasLoadLimits)) LoadQueue.disable();
  if (registry.open.length === 0) undoRemainingPatches();
  forgetOwners();
}

/** Has every instance look for its owner again. Nothing then refers to a closed application. */
export function forgetOwners(): void {
  for (const memo of registry.memos) memo.forgetOwner();
  registry.memos.clear();
}

function standaloneHost(): CacheHost {
  if (registry.standalone) return registry.standalone;
  const engine = standaloneEngine(openEngines);
  for (const { monitor } of openEngines()) monitor.relay(engine.monitor);
  return (registry.standalone = new CacheHost(engine, false));
}

function openEngines(): Engine[] {
  return openHosts().map(({ engine }) => engine);
}
