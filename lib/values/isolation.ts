import { type DataGraph, type DataNode, dataGraphOf, pruned, withHolders } from './data-graph.js';
import { isObject, type Kind } from './data-type.js';
import { cachesHashCode, isLuxonValue } from './libraries.js';
import { Snapshot } from './snapshot.js';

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

/**
 * What a memory store keeps for a value. `fromStored` turns it into a caller's result.
 *
 * @param onIncomplete Called if some part of the value may have to be shared. `sharingOf` tells which.
 */
export function toStored(value: unknown, isolation: Isolation, onIncomplete?: () => void): unknown {
  if (isolation === 'reference' || !isObject(value)) return value;
  try {
    const graph = dataGraphOf(value, onIncomplete);
    if (isolation === 'freeze') {
      freeze(graph);
      return value;
    }
    const changeable = withoutConstants(graph);
    return changeable.size === 0 ? value : new Snapshot(changeable);
  } catch {
    // Some part cannot be read, such as a detached buffer. That must not make the call fail.
    return value;
  }
}

export function fromStored(held: unknown): unknown {
  return held instanceof Snapshot ? held.copy() : held;
}

/** One copy, by the rules of `'copy'`. */
export function copyOf<T>(value: T): T {
  return fromStored(toStored(value, 'copy')) as T;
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
  const changeable: DataNode[] = [];
  for (const node of graph.values()) {
    if (!FREEZABLE.has(node.type.kind) || !Object.isFrozen(node.value)) changeable.push(node);
  }
  if (changeable.length === graph.size) return graph;
  const needed = withHolders(changeable);
  return pruned(graph, (node) => needed.has(node));
}
