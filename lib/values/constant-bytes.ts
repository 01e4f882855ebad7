import { processWide } from '../util/process-wide.js';

const constants = processWide('constant-bytes', () => new WeakSet<object>());

/**
 * Promises that nobody will change a Buffer, which cannot be frozen. The copies of a value then share
 * the Buffer, as they share a frozen object.
 */
export function asConstant(bytes: Buffer): Buffer {
  constants.add(bytes);
  return bytes;
}

export function isConstant(bytes: object): boolean {
  return constants.has(bytes);
}
