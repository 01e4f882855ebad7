import { createHash } from 'node:crypto';
import { chainOf, isNative, ownClassName, ownClassSource, perPrototype } from './prototypes.js';

/**
 * A short digest of the names and sources of a class and its ancestors. It is the same in every
 * process that runs the same code, and for two classes that one factory made.
 */
export const classFingerprint: (prototype: object) => string = perPrototype((prototype) => {
  const lineage = chainOf(prototype).map((link) => {
    const source = ownClassSource(link);
    return [ownClassName(link), isNative(source) ? '' : source?.replaceAll('\r\n', '\n')];
  });
  return createHash('sha256').update(JSON.stringify(lineage)).digest('base64url').slice(0, 11);
});
