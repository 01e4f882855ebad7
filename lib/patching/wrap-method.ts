/** Wraps a method where it is defined. If a tracer has wrapped ours since, the undo only turns it off. */
export function wrapMethod<
  Name extends string,
  Holder extends Record<Name, (...args: never[]) => unknown>,
>(prototype: Holder, name: Name, wrapper: (original: Holder[Name]) => Holder[Name]): () => void {
  let holder = prototype;
  while (!Object.hasOwn(holder, name)) holder = Object.getPrototypeOf(holder) as Holder;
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
