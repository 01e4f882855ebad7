import { classFingerprint } from '../values/class-identity.js';
import { ownClassName } from '../values/prototypes.js';

const labels = new WeakMap<object, string>();
const timesGiven = new Map<string, number>();

/**
 * Names a class in the text of a key. Classes with one name and one source, as a factory makes
 * them, are numbered in the order in which they are met.
 *
 * @param identity What tells the class from others, where several share one prototype.
 */
export function classLabel(prototype: object, identity: object = prototype): string {
  let label = labels.get(identity);
  if (label === undefined) {
    const name = identity === prototype ? ownClassName(prototype).replace(/\W/g, '') : 'class.';
    const stem = `${name}@${classFingerprint(prototype)}`;
    const twins = timesGiven.get(stem) ?? 0;
    timesGiven.set(stem, twins + 1);
    label = twins === 0 ? stem : `${stem}.${twins}`;
    labels.set(identity, label);
  }
  return label;
}
