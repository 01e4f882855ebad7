import type { LastingPatch, MemberOf } from './patches.js';

type Method = (...args: never[]) => unknown;

/** Wraps a method where it is defined. If a tracer has wrapped ours since, the undo only turns it off. */
export function wrapMethod<
  Patch extends LastingPatch,
  Name extends MemberOf<Patch>,
  Holder extends Record<Name, Method>,
>(
  patch: Patch,
  prototype: Holder,
  name: Name,
  wrapper: (original: Holder[Name]) => Holder[Name],
): () => void {
  const holder = holderOf(prototype, name);
  const original = holder[name];
  let current = wrapper(original);
  const installed = function (this: unknown, ...args: never[]): unknown {
    return current.apply(this, args);
  } as Holder[Name];
  const undo = replaceMethod(patch, holder, name, installed);
  return () => {
    current = original;
    undo();
  };
}

/**
 * Puts a function of ours on one object, or in a list of hooks, and names it after its patch for stack
 * traces. The undo leaves alone what somebody else has put there since.
 */
export function replaceMethod<Patch extends LastingPatch>(
  patch: Patch,
  object: object,
  key: MemberOf<Patch> | number,
  method: Method,
): () => void {
  const wasOwn = Object.hasOwn(object, key);
  const original: unknown = Reflect.get(object, key);
  Object.defineProperty(method, 'name', { value: `nestjs-cached: ${patch}` });
  Object.assign(object, { [key]: method });
  return () => {
    if (Reflect.get(object, key) !== method) return;
    if (wasOwn) Reflect.set(object, key, original);
    else Reflect.deleteProperty(object, key);
  };
}

/** The object, or the prototype of it, that defines the method. It throws if there is none. */
export function holderOf<Holder extends object>(object: Holder, name: string): Holder {
  let holder = object;
  while (!Object.hasOwn(holder, name)) holder = Object.getPrototypeOf(holder) as Holder;
  return holder;
}
