import { isDeepStrictEqual } from 'node:util';
import { type Entity, entityIn, isCollection } from './types.js';

/** Compares one property of two entities of different EntityManagers. Relations count by their keys. */
export function isSameValue(own: unknown, fresh: unknown): boolean {
  if (isCollection(own) && isCollection(fresh)) {
    if (!own.isInitialized() || !fresh.isInitialized()) return false;
    return isDeepStrictEqual(own.getItems(false).map(idOf), fresh.getItems(false).map(idOf));
  }
  const [one, other] = [entityIn(own), entityIn(fresh)];
  if (one || other) return one !== undefined && other !== undefined && idOf(one) === idOf(other);
  return isDeepStrictEqual(own, fresh);
}

export function idOf({ __helper: helper }: Entity): string {
  return `${helper.__meta.root.className} ${helper.getSerializedPrimaryKey()}`;
}
