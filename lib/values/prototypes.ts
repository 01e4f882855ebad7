import { types } from 'node:util';

export function prototypeOf(value: object): object | null {
  return Object.getPrototypeOf(value) as object | null;
}

/** The prototype and those above it, nearest first. It ends at a proxy, whose traps may throw. */
export function chainOf(prototype: object | null): object[] {
  const chain: object[] = [];
  for (let link = prototype; link !== null; link = types.isProxy(link) ? null : prototypeOf(link)) {
    chain.push(link);
  }
  return chain;
}

/** A property's value, without running a getter or a trap, or looking up the chain. */
export function ownValue(holder: object, key: PropertyKey): unknown {
  return types.isProxy(holder) ? undefined : Object.getOwnPropertyDescriptor(holder, key)?.value;
}

/** The prototype of an object's class, past any links that `Object.create(instance)` has added. */
export function classPrototypeOf(object: object): object | undefined {
  let link: object | null = object;
  while (link !== null && !isClassPrototype(link)) link = prototypeOf(link);
  return link ?? undefined;
}

export function isClassPrototype(object: object): boolean {
  const declared = ownValue(object, 'constructor');
  return typeof declared === 'function' && declared.prototype === object;
}

/** The name of the class that declares this very prototype, or `''`. */
export function ownClassName(prototype: object): string {
  const declared = ownValue(prototype, 'constructor');
  const name = typeof declared === 'function' ? ownValue(declared, 'name') : undefined;
  return typeof name === 'string' ? name : '';
}

/** The source of the class that declares this very prototype, if one does. */
export function ownClassSource(prototype: object): string | undefined {
  return sourceOf(ownValue(prototype, 'constructor'));
}

export function sourceOf(value: unknown): string | undefined {
  return typeof value === 'function' ? Function.prototype.toString.call(value) : undefined;
}

/** A method or a getter of a class. */
export interface Member {
  readonly key: PropertyKey;
  readonly isGetter: boolean;
  readonly code: (this: object) => unknown;
}

/** The methods and getters that this very prototype declares. */
export function functionsOf(prototype: object): Member[] {
  if (types.isProxy(prototype)) return [];
  return Reflect.ownKeys(prototype).flatMap((key) => {
    const own = Object.getOwnPropertyDescriptor(prototype, key) as Record<string, unknown>;
    const code = own.get ?? own.value;
    if (typeof code !== 'function') return [];
    return { key, isGetter: code === own.get, code: code as Member['code'] };
  });
}

export function isNative(source: string | undefined): boolean {
  return source !== undefined && /^function[^{]*\{\s*\[native code\]\s*\}$/.test(source);
}

/** What to call an object in a message. It shows nothing of the object's content. */
export function typeName(value: object): string {
  for (const link of chainOf(prototypeOf(value))) {
    const name = ownClassName(link) || ownValue(link, Symbol.toStringTag);
    if (typeof name === 'string') return name;
  }
  return 'Object';
}

/** Whether a property only names the object's class, as decimal.js has on every instance. */
export function namesOwnClass(holder: object, key: PropertyKey, value: unknown): boolean {
  return (
    key === 'constructor' &&
    typeof value === 'function' &&
    Object.prototype.isPrototypeOf.call(value.prototype ?? value, holder)
  );
}

/** Remembers an answer for as long as its prototype lives. */
export function perPrototype<T>(compute: (prototype: object) => T): (prototype: object) => T {
  const answers = new WeakMap<object, T>();
  return (prototype) => {
    let answer = answers.get(prototype);
    if (answer === undefined) answers.set(prototype, (answer = compute(prototype)));
    return answer;
  };
}

/** `Reflect.ownKeys`, in a form for which V8 has a fast path. */
export function ownKeysOf(value: object): readonly (string | symbol)[] {
  const names = Object.getOwnPropertyNames(value);
  const symbols = Object.getOwnPropertySymbols(value);
  return symbols.length === 0 ? names : [...names, ...symbols];
}
