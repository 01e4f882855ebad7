import { processWide } from '../util/process-wide.js';

const constants = processWide('constants', () => new WeakSet<object>());

/**
 * Promises that nobody will change a Buffer or a list of primitives. The copies of a value then share
 * it, as they share a frozen object. A Buffer cannot be frozen, and V8 reads a frozen array slowly.
 */
export function asConstant<T extends Buffer | readonly unknown[]>(value: T): T {
  constants.add(value);
  return value;
}

export function isConstant(value: object): boolean {
  return constants.has(value);
}
