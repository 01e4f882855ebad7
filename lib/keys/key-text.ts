import { memoized } from '../util/memoized.js';
import { classFingerprint } from '../values/class-identity.js';
import type { DataType } from '../values/data-type.js';
import { ownClassName } from '../values/prototypes.js';
import { digest } from './key.js';

export type Primitive = string | number | boolean | null | undefined;

const IDENTIFIER = /^[A-Za-z_$][\w$]{0,63}$/;

const labels = new WeakMap<object, string>();
const timesGiven = new Map<string, number>();

/** A string starts with its length, so none of its characters needs an escape. */
export function primitiveText(value: Primitive): string {
  if (typeof value === 'string') return `${value.length}"` + value;
  return value === 0 && 1 / value < 0 ? '-0' : `${value}`;
}

export const nameText = memoized((name): string =>
  IDENTIFIER.test(name) ? name : primitiveText(name),
);

/** The prefix of an object's text. Plain objects and arrays are known by their brackets. */
export function typeLabel({ builtIn, prototype }: DataType): string {
  if (builtIn === 'Object' || builtIn === 'Array') return '';
  return builtIn ?? classLabel(prototype as object);
}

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

/** The label of a class whose key comes from a function outside it. It changes with either source. */
export function labelWithSource(label: string, source: string): string {
  const fingerprint = digest(label + source.replaceAll('\r\n', '\n')).slice(0, 11);
  const combined = label.slice(0, label.indexOf('@') + 1) + fingerprint;
  timesGiven.set(combined, 1);
  return combined;
}

/** Whether this process has given a class this label, apart from the number of a twin. */
export function isClassLabel(text: string): boolean {
  return timesGiven.has(text);
}
