import { Inject, Optional } from '@nestjs/common';
import { isObject } from '../../values/data-type.js';
import type { MethodHandle } from '../service/method-handle.js';
import type { CacheOwner } from './cache-host.js';
import { APPLICATION, noteInjection } from './host-registry.js';
import { exposeReceiver } from './proxies.js';

const DECLARATIONS = Symbol.for('nestjs-cached.declarations');

/** What one of our decorators has said about a method. */
export interface Declaration {
  readonly method: string | symbol;
  /** Throws at start-up if the declaration cannot work for this provider. */
  check(owner: CacheOwner): void;
  /** Only `@Cached` sets these two. `cached` is its `CachedMethod`. */
  readonly cached?: object;
  handle?(instance: object): MethodHandle;
}

type Holder = object & { [DECLARATIONS]?: Declaration[] };

/** `holder` is a prototype, or a class for its static methods. */
export function declare(holder: Holder, declaration: Declaration): void {
  if (!Object.hasOwn(holder, DECLARATIONS)) {
    if (typeof holder !== 'function' && !(APPLICATION in holder)) injectApplication(holder);
    Object.defineProperty(holder, DECLARATIONS, { value: [] });
  }
  holder[DECLARATIONS]?.push(declaration);
}

export function hasDeclarations(value: unknown): value is object {
  // We look at the prototypes only. The value may be a proxy that has every property, or throws for any.
  return isObject(value) && holdersOf(Object.getPrototypeOf(value) as object | null).length > 0;
}

/** The declarations that apply to an instance, a prototype or a class: the most derived first. */
export function declarationsOf(self: object): Declaration[] {
  return holdersOf(self).flatMap((holder) => holder[DECLARATIONS] ?? []);
}

/** The `@Cached` declarations of that name, the most derived first: an override may call `super`. */
export function cachedDeclarationsOf(self: object, method: PropertyKey): Declaration[] {
  // Each `@CacheEvict` call comes through here, and `flatMap` would take most of the time.
  const found: Declaration[] = [];
  for (const holder of holdersOf(self)) {
    for (const one of holder[DECLARATIONS] ?? [])
      if (one.method === method && one.cached !== undefined) found.push(one);
  }
  return found;
}

function holdersOf(self: object | null): Holder[] {
  const holders: Holder[] = [];
  for (let link = self; link !== null; link = Object.getPrototypeOf(link) as object | null) {
    if (Object.hasOwn(link, DECLARATIONS)) holders.push(link);
  }
  return holders;
}

/**
 * Has Nest tell each instance that it makes which application it belongs to. The property is a
 * setter, so the instance itself stays as its class made it.
 */
function injectApplication(prototype: object): void {
  Object.defineProperty(prototype, APPLICATION, {
    set(this: object, application: unknown) {
      noteInjection(this, application);
    },
  });
  exposeReceiver(prototype);
  Inject(APPLICATION)(prototype, APPLICATION);
  Optional()(prototype, APPLICATION);
}
