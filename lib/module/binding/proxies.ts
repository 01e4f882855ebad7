import { types } from 'node:util';
import { processWide } from '../../util/process-wide.js';
import { ownValue } from '../../values/prototypes.js';

/*
 * Nest's `instrument` option, which @nestjs/observe uses, puts a proxy in each provider's place. A
 * cached method then gets the proxy as `this` in some calls, and the object behind it in others.
 * JavaScript has no way to ask a proxy for its target, so we mark the target through the proxy.
 */

const IDENTITY = Symbol.for('nestjs-cached.identity');
const RECEIVER = Symbol.for('nestjs-cached.receiver');

const identities = processWide('identities', () => new WeakMap<object, object>());

/** One object for an instance and the proxies that Nest holds for it. For any other, itself. */
export function identityOf(instance: object): object {
  return (
    identities.get(instance) ?? (ownValue(instance, IDENTITY) as object | undefined) ?? instance
  );
}

/** To be called for each instance that Nest holds. A proxy that the user made stays apart. */
export function noteProxy(instance: object): void {
  if (!types.isProxy(instance) || identities.has(instance)) return;
  const receiver = Reflect.get(instance, RECEIVER) as object | undefined;
  if (receiver !== undefined && !types.isProxy(receiver)) {
    identities.set(instance, identityOf(receiver));
    return;
  }
  const mark = Reflect.getOwnPropertyDescriptor(instance, IDENTITY) ?? { value: {} };
  if (Reflect.defineProperty(instance, IDENTITY, { ...mark, configurable: true })) {
    identities.set(instance, mark.value as object);
  }
}

/** Some proxies run a getter on their target, which then gives itself away and needs no mark. */
export function exposeReceiver(prototype: object): void {
  Object.defineProperty(prototype, RECEIVER, {
    get(this: object) {
      return this;
    },
  });
}
