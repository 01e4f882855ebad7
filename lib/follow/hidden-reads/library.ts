import type { Package } from '../../patching/installed.js';
import type { LastingPatch, MemberOf } from '../../patching/patches.js';
import type { Refuse } from './refuse.js';

/** A library that can give a load rows without a statement of the load's own. */
export interface Library {
  /** As a message calls it. */
  readonly name: string;
  readonly package: Package;
  /**
   * A text in its code that a minifier leaves alone. One character is in brackets, so that the pattern
   * does not match itself in the same bundle.
   */
  readonly textInBundle: RegExp;
  /** If this file on the stack is of its ES module build, the file that has the same exports as `main`. */
  moduleBeside?(file: string): string | undefined;
  /** Patches a copy, given by its exports. It throws if it does not understand the copy. */
  watchExports(exports: unknown, patcher: Patcher): void;
  /** The same for any object of the application. Returns whether the object is of this library. */
  watchInstance(instance: object, patcher: Patcher): boolean;
}

export interface Patcher {
  readonly refuse: Refuse;
  /** As `wrapMethod`, but once for each method, and undone with the others. */
  wrap<
    Patch extends LastingPatch,
    Name extends MemberOf<Patch>,
    Holder extends Record<Name, (...args: never[]) => unknown>,
  >(
    patch: Patch,
    object: Holder,
    name: Name,
    wrapper: (original: Holder[Name]) => Holder[Name],
  ): void;
}

/** Asks the object's class, since a proxy may throw, or claim to have every method. */
export function inherits(instance: object, ...names: PropertyKey[]): boolean {
  try {
    const prototype = Object.getPrototypeOf(instance) as object | null;
    return prototype !== null && names.every((name) => name in prototype);
  } catch {
    return false;
  }
}

export function notUnderstood(library: string): string {
  return (
    `this process has a version of ${library} that nestjs-cached does not understand, so we cannot ` +
    'tell which rows a load got through it. Such loads are not stored. Update nestjs-cached, or use ' +
    'a version that its page "Patches" lists.'
  );
}
