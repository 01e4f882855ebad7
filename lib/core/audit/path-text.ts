import type { Step } from './difference.js';
import { ITEMS, type Outline } from './outline.js';

/** Letters, and at most two digits at the end. An id, an address or a token does not look so. */
const FIELD_NAME = /^\.[_$]*[a-z][a-z_]{0,39}\d{0,2}$/i;

/**
 * A path such as `author.bio` or `items[].price`. It goes to the log, and the keys of a dictionary
 * are data, so `*` stands for each key that may be one.
 *
 * @param data The result and the arguments. A key that is a text in one of them counts as data.
 */
export function pathText(steps: readonly Step[], data: readonly Outline[]): string {
  const isData = (key: string): boolean =>
    data.some((value) => hasLabel(value, `string ${key.slice(1)}`));
  return steps
    .map(({ parent, key }) => (key !== ITEMS && isDictionary(parent, key, isData) ? '.*' : key))
    .join('')
    .replace(/^\./, '');
}

function isDictionary(object: Outline, key: string, isData: (key: string) => boolean): boolean {
  if (!FIELD_NAME.test(key)) return true;
  if (object.isInstance) return false;
  const parts = [...(object.parts ?? [])];
  const [first, ...others] = parts.map(([, [value]]) => value);
  const holdsLikeRecords =
    others.length > 0 &&
    first.parts?.has(ITEMS) === false &&
    others.every(({ label }) => label === first.label);
  const strangeKeys = parts.filter(([name]) => !FIELD_NAME.test(name)).length;
  return holdsLikeRecords || strangeKeys >= parts.length / 2 || isData(key);
}

function hasLabel({ label, parts }: Outline, wanted: string): boolean {
  if (label === wanted) return true;
  return [...(parts?.values() ?? [])].some((list) => list.some((one) => hasLabel(one, wanted)));
}
