import { isConstant } from './constants.js';
import { type DataGraph, type DataNode, dataGraphOf, pruned, withHolders } from './data-graph.js';
import { isObject, type Kind } from './data-type.js';
import { cachesHashCode, isLuxonValue } from './libraries.js';
import { estimateSize, SizeMeter } from './size.js';
import { Snapshot } from './snapshot.js';
import { UnstorableValueError } from './unstorable.js';

export { Snapshot };

/**
 * How callers are kept from changing each other's results in process memory: each gets a `'copy'`,
 * or all get one object, as it is (`'reference'`) or deeply frozen (`'freeze'`).
 */
export type Isolation = 'copy' | 'reference' | 'freeze';

export const ISOLATIONS: readonly Isolation[] = ['copy', 'reference', 'freeze'];

/** A frozen object of these kinds cannot change at all. A frozen Date or Map still can. */
const FREEZABLE: ReadonlySet<Kind> = new Set(['object', 'array', 'error']);
/** A typed array refuses to be frozen, and a frozen RegExp may throw when it matches. */
const NEVER_FROZEN: ReadonlySet<Kind> = new Set(['bytes', 'regexp', 'url', 'query']);

/** A value as process memory holds it. */
export interface Measured {
  /** `fromStored` turns it into a caller's result. */
  readonly held: unknown;
  /** About what `held` keeps alive. */
  readonly bytes: number;
}

export interface MeasureOptions {
  readonly isolation: Isolation;
  readonly maxBytes: number;
  /** From `sharingOf`, if the value cannot have changed since. */
  readonly graph?: DataGraph;
  /** Called if some part of the value may have to be shared. `sharingOf` tells which. */
  readonly onIncomplete?: () => void;
}

/**
 * What a memory store keeps for a value, and its size. There is nothing to keep if that size is above
 * `maxBytes`, or if the value is too large to walk. Such a value is not frozen either.
 */
export function toMeasured(value: unknown, options: MeasureOptions): Measured | undefined {
  const { isolation, maxBytes, onIncomplete } = options;
  let graph = options.graph?.keys().next().value === value ? options.graph : undefined;
  let held = value;
  const meter = new SizeMeter(maxBytes);
  try {
    if (isolation !== 'reference' && isObject(value)) graph ??= dataGraphOf(value, onIncomplete);
    if (isolation === 'copy' && graph) held = snapshotOf(graph, meter) ?? value;
  } catch (error) {
    if (error instanceof UnstorableValueError) return undefined;
    // Some part cannot be read, so the value is kept as it is.
  }
  const bytes = held === value ? estimateSize(value, maxBytes, graph) : meter.total();
  if (bytes === Infinity) return undefined;
  if (isolation === 'freeze' && graph) freeze(graph);
  return { held, bytes };
}

/**
 * As `toMeasured`, without a size. A value that is too large to walk is returned as it is, so ask
 * `sharingOf` before giving it to several callers.
 */
export function toStored(value: unknown, isolation: Isolation, onIncomplete?: () => void): unknown {
  if (isolation === 'reference' || !isObject(value)) return value;
  try {
    const graph = dataGraphOf(value, onIncomplete);
    if (isolation === 'copy') return snapshotOf(graph) ?? value;
    freeze(graph);
  } catch {
    // Some part cannot be read, such as a detached buffer. That must not make the call fail.
  }
  return value;
}

export function fromStored(held: unknown): unknown {
  return held instanceof Snapshot ? held.copy() : held;
}

/** One copy, by the rules of `'copy'`. */
export function copyOf<T>(value: T): T {
  return fromStored(toStored(value, 'copy')) as T;
}

/** There is none if the graph has nothing to copy. */
function snapshotOf(graph: DataGraph, meter?: SizeMeter): Snapshot | undefined {
  const changeable = withoutConstants(graph);
  return changeable.size === 0 ? undefined : new Snapshot(changeable, meter);
}

function freeze(graph: DataGraph): void {
  const isLuxon = ({ type, value }: DataNode): boolean => !type.builtIn && isLuxonValue(value);
  const hasLuxon = [...graph.values()].some(isLuxon);
  for (const node of (hasLuxon ? pruned(graph, (one) => !isLuxon(one)) : graph).values()) {
    const { type, value } = node;
    if (NEVER_FROZEN.has(type.kind) || (!type.builtIn && cachesHashCode(value))) continue;
    Object.freeze(value);
  }
}

/** Leaves out what is deeply frozen: sharing it is safe, and keeps a constant's identity. */
function withoutConstants(graph: DataGraph): DataGraph {
  for (const one of graph.values()) {
    if (canChange(one)) continue;
    const needed = withHolders(graph, [...graph.values()].filter(canChange));
    return pruned(graph, (node) => needed.has(node));
  }
  return graph;
}

function canChange({ isExtensible, type, value }: DataNode): boolean {
  if (type.kind === 'bytes') return !isConstant(value);
  if (type.kind === 'array' && isConstant(value)) return false;
  return isExtensible || !FREEZABLE.has(type.kind) || !Object.isFrozen(value);
}
