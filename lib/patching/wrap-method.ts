/** Wraps a method where it is defined. If a tracer has wrapped ours since, the undo only turns it off. */
export function wrapMethod<
  Name extends string,
  Holder extends Record<Name, (...args: never[]) => unknown>,
>(prototype: Holder, name: Name, wrapper: (original: Holder[Name]) => Holder[Name]): () => void {
  const holder = holderOf(prototype, name);
  const original = holder[name];
  let current = wrapper(original);
  const installed = function (this: unknown, ...args: never[]): unknown {
    return current.apply(this, args);
  } as Holder[Name];
  holder[name] = installed;
  return () => {
    current = original;
    if (holder[name] === installed) holder[name] = original;
  };
}

/** The object, or the prototype of it, that defines the method. It throws if there is none. */
export function holderOf<Holder extends object>(object: Holder, name: string): Holder {
  let holder = object;
  while (!Object.hasOwn(holder, name)) holder = Object.getPrototypeOf(holder) as Holder;
  return holder;
}
