import { type Contents, contentsOf, type DataType, dataTypeOf, isObject } from './data-type.js';
import { isImmutable } from './libraries.js';
import { namesOwnClass } from './prototypes.js';

/** An object that is data, with what it holds and what holds it. */
export interface DataNode extends Contents {
  readonly value: object;
  readonly type: DataType;
  readonly holders: DataNode[];
  /** The object's index in a snapshot of the graph. The snapshot sets it. */
  index: number;
}

/** Objects by identity. The root comes first, and every other object after one of its holders. */
export type DataGraph = ReadonlyMap<unknown, DataNode>;

/**
 * The data within a value. Functions and objects whose type is not data are left out, and so is an
 * instance that holds one at any depth: it is taken for a client, which works only as a whole.
 * Plain objects and collections are data whatever they hold. An immutable object is left out too,
 * but the instance that holds it is still data.
 *
 * @param onIncomplete Called if the value holds a function, a getter or an object that is not data.
 */
export function dataGraphOf(root: object, onIncomplete?: () => void): DataGraph {
  const graph = new Map<unknown, DataNode>();
  const impure: DataNode[] = [];

  /** Adds an object to the graph. Returns false for a value that makes its holder a client. */
  const add = (value: unknown, holder?: DataNode): boolean => {
    if (!isObject(value)) return typeof value !== 'function';
    const node = graph.get(value) ?? nodeOf(value);
    if (node === undefined) return isImmutable(value);
    graph.set(value, node);
    if (holder) node.holders.push(holder);
    return true;
  };

  if (!add(root)) onIncomplete?.();
  // Iterating a Map reaches the entries added meanwhile, so no depth can overflow the stack.
  for (const node of graph.values()) {
    let pure = !holdsBehaviour(node);
    if (pure || !isInstance(node)) {
      for (const item of node.items) pure = add(item, node) && pure;
      for (const { value } of node.descriptors) {
        if (isObject(value)) pure = add(value, node) && pure;
      }
    }
    if (!pure) impure.push(node);
  }
  if (impure.length === 0) return graph;
  onIncomplete?.();
  const tainted = withHolders(impure);
  return pruned(graph, (node) => !(isInstance(node) && tainted.has(node)));
}

/** These nodes, and all that hold one of them at any depth. */
export function withHolders(nodes: readonly DataNode[]): ReadonlySet<DataNode> {
  const found = new Set(nodes);
  for (const node of found) for (const holder of node.holders) found.add(holder);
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
  for (const { items, descriptors } of kept.values()) {
    items.forEach(add);
    for (const { value } of descriptors) add(value);
  }
  return kept;
}

function nodeOf(value: object): DataNode | undefined {
  const type = dataTypeOf(value);
  if (type === undefined) return undefined;
  const { items, keys, descriptors } = contentsOf(value, type.kind);
  return { value, type, items, keys, descriptors, holders: [], index: 0 };
}

function isInstance(node: DataNode): boolean {
  return node.type.builtIn === undefined;
}

function holdsBehaviour({ value: holder, keys, descriptors }: DataNode): boolean {
  return descriptors.some(({ value, writable }, index) =>
    typeof value === 'function'
      ? !namesOwnClass(holder, keys[index], value)
      : writable === undefined,
  );
}
