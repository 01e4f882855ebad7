import { type Contents, contentsOf, type DataType, dataTypeOf, isObject } from './data-type.js';
import { isImmutable } from './libraries.js';
import { namesOwnClass } from './prototypes.js';
import { WalkLimit } from './walk-limit.js';

/** An object that is data, with what it holds. */
export interface DataNode extends Contents {
  readonly value: object;
  readonly type: DataType;
  readonly isExtensible: boolean;
  /** Whether each property is a value under a string, with the attributes that assignment gives. */
  readonly hasPlainFields: boolean;
  /** Whether it has no items, and no property that is an object, a function or a getter. */
  readonly isLeaf: boolean;
  /** The object's index in a snapshot of the graph. The snapshot sets it. */
  index: number;
}

/** Objects by identity. The root comes first, and every other object after one of its holders. */
export type DataGraph = ReadonlyMap<unknown, DataNode>;

/**
 * The data within a value. Functions and objects whose type is not data are left out, and so is an
 * instance that holds one at any depth: it is taken for a client, which works only as a whole.
 * Plain objects and collections are data whatever they hold. An immutable object is left out too,
 * but the instance that holds it is still data. It throws if the value is too large to walk.
 *
 * @param onIncomplete Called if the value holds a function, a getter or an object that is not data.
 */
export function dataGraphOf(root: object, onIncomplete?: () => void): DataGraph {
  const graph = new Map<unknown, DataNode>();
  const impure: DataNode[] = [];
  const limit = new WalkLimit();

  /** Adds an object to the graph. Returns false for a value that makes its holder a client. */
  const add = (value: unknown): boolean => {
    if (!isObject(value)) return typeof value !== 'function';
    if (graph.has(value)) return true;
    const node = nodeOf(value, limit);
    if (node === undefined) return isImmutable(value);
    graph.set(value, node);
    return true;
  };

  if (!add(root)) onIncomplete?.();
  // Iterating a Map reaches the entries added meanwhile, so no depth can overflow the stack.
  for (const node of graph.values()) {
    if (node.isLeaf) continue;
    const { items, descriptors } = node;
    let pure = !holdsBehaviour(node);
    if (pure || !isInstance(node)) {
      // Reading by index would make V8 box the numbers in an array of floats, at three times the size.
      for (const item of items) pure = add(item) && pure;
      for (const { value } of descriptors) {
        if (isObject(value)) pure = add(value) && pure;
      }
    }
    if (!pure) impure.push(node);
  }
  if (impure.length === 0) return graph;
  onIncomplete?.();
  const tainted = withHolders(graph, impure);
  return pruned(graph, (node) => !(isInstance(node) && tainted.has(node)));
}

/** These nodes, and all in the graph that hold one of them at any depth. */
export function withHolders(graph: DataGraph, nodes: readonly DataNode[]): ReadonlySet<DataNode> {
  const holders = new Map<unknown, DataNode[]>();
  for (const holder of graph.values()) {
    forEachHeld(holder, (held) => {
      const known = holders.get(held);
      if (known) known.push(holder);
      else holders.set(held, [holder]);
    });
  }
  const found = new Set(nodes);
  for (const node of found) for (const holder of holders.get(node.value) ?? []) found.add(holder);
  return found;
}

/** The part of a graph that the root reaches when it passes only through nodes to keep. */
export function pruned(graph: DataGraph, keep: (node: DataNode) => boolean): DataGraph {
  const kept = new Map<unknown, DataNode>();
  const add = (value: unknown): void => {
    const node = graph.get(value);
    if (node && keep(node)) kept.set(value, node);
  };
  add(graph.keys().next().value);
  for (const node of kept.values()) forEachHeld(node, add);
  return kept;
}

function forEachHeld({ items, descriptors }: DataNode, visit: (held: object) => void): void {
  for (const item of items) if (isObject(item)) visit(item);
  for (const { value } of descriptors) if (isObject(value)) visit(value);
}

function nodeOf(value: object, limit: WalkLimit): DataNode | undefined {
  const type = dataTypeOf(value);
  if (type === undefined) return undefined;
  const { items, keys, descriptors } = contentsOf(value, type.kind, limit);
  const isExtensible = Object.isExtensible(value);
  // Symbols are listed last.
  let hasPlainFields = keys.length === 0 || typeof keys[keys.length - 1] !== 'symbol';
  let isLeaf = items.length === 0;
  for (let i = 0; i < descriptors.length; i++) {
    const { writable, enumerable, configurable } = descriptors[i];
    const field: unknown = descriptors[i].value;
    if (writable !== true || enumerable !== true || configurable !== true) hasPlainFields = false;
    if (writable === undefined || isObject(field) || typeof field === 'function') isLeaf = false;
  }
  return { value, type, items, keys, descriptors, isExtensible, hasPlainFields, isLeaf, index: 0 };
}

function isInstance(node: DataNode): boolean {
  return node.type.builtIn === undefined;
}

function holdsBehaviour({ value: holder, keys, descriptors }: DataNode): boolean {
  for (let i = 0; i < descriptors.length; i++) {
    const value: unknown = descriptors[i].value;
    if (descriptors[i].writable === undefined) return true;
    if (typeof value === 'function' && !namesOwnClass(holder, keys[i], value)) return true;
  }
  return false;
}
