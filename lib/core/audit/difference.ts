import { createHash } from 'node:crypto';
import type { Outline } from './outline.js';

/*
 * Finds where an entry differs from two fresh results, although those agree there. The order of a
 * list does not count, since a query without ORDER BY may change it at any time. So items have no
 * index, and what two fresh runs disagree on, such as `items[].checkedAt`, is left out for every item.
 */

/** One step into a result: the part of `parent` that has this key. */
export interface Step {
  readonly parent: Outline;
  readonly key: string;
}

/** What to leave out of a value: all of it, or something in some of its parts. */
type Noise = 'all' | ReadonlyMap<string, Noise> | undefined;

export interface Comparison {
  readonly cached: Outline;
  readonly fresh: readonly [Outline, Outline];
  /** The clock stood still between the fresh runs, so they cannot show which parts come from it. */
  readonly ignoresTimes?: boolean;
}

/** The way to the first difference, if there is one. It is empty if the results differ as a whole. */
export function findDifference(comparison: Comparison): Step[] | undefined {
  const { cached, fresh, ignoresTimes = false } = comparison;
  const noise = noiseIn([fresh[0]], [fresh[1]], ignoresTimes);
  const expected = digest(fresh[0], noise);
  if (expected !== digest(fresh[1], noise) || expected === digest(cached, noise)) return undefined;
  return wayTo([cached], [fresh[0]], noise);
}

export function areEqual(one: Outline, other: Outline): boolean {
  return digest(one, undefined) === digest(other, undefined);
}

/** `first` and `second` are all the values that each run has at one path. */
function noiseIn(
  first: readonly Outline[],
  second: readonly Outline[],
  ignoresTimes: boolean,
): Noise {
  if (labelsOf(first) !== labelsOf(second)) return 'all';
  if (ignoresTimes && first.some(({ isTime }) => isTime)) return 'all';
  const noise = new Map<string, Noise>();
  const others = partsOf(second);
  for (const [key, parts] of partsOf(first))
    noise.set(key, noiseIn(parts, others.get(key) ?? [], ignoresTimes));
  return noise;
}

/** Goes down for as long as one part shows the difference by itself. */
function wayTo(cached: readonly Outline[], fresh: readonly Outline[], noise: Noise): Step[] {
  if (noise === 'all' || labelsOf(cached) !== labelsOf(fresh)) return [];
  const others = partsOf(cached);
  for (const [key, parts] of partsOf(fresh)) {
    const inner = noise?.get(key);
    const theirs = others.get(key) ?? [];
    if (digests(parts, inner) === digests(theirs, inner)) continue;
    const parent = fresh.find((one) => one.parts?.has(key)) as Outline;
    return [{ parent, key }, ...wayTo(theirs, parts, inner)];
  }
  return [];
}

function digest({ label, parts }: Outline, noise: Noise): string {
  if (noise === 'all') return '';
  if (parts === undefined) return label;
  const hash = createHash('sha256').update(label);
  for (const [key, values] of parts) hash.update(digests(values, noise?.get(key)));
  return hash.digest('base64');
}

function digests(values: readonly Outline[], noise: Noise): string {
  return JSON.stringify(values.map((value) => digest(value, noise)).sort());
}

function labelsOf(values: readonly Outline[]): string {
  return JSON.stringify(values.map(({ label }) => label).sort());
}

function partsOf(values: readonly Outline[]): Map<string, Outline[]> {
  const all = new Map<string, Outline[]>();
  for (const { parts } of values) {
    for (const [key, own] of parts ?? []) {
      const known = all.get(key) ?? [];
      for (const part of own) known.push(part);
      all.set(key, known);
    }
  }
  return all;
}
