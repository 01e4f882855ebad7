import { URL, URLSearchParams } from 'node:url';
import type { DataNode } from './data-graph.js';
import { perPrototype, prototypeOf } from './prototypes.js';
import { spreadFor } from './shape-cloners.js';

/** Makes one object of a copy. Its references to the other objects are filled in afterwards. */
export interface Shell {
  readonly make: (template: never) => object;
  readonly template: unknown;
}

/** Fake timers may replace the global later on. */
const RealDate = Date;
const TYPED_ARRAY = prototypeOf(Uint8Array.prototype) as Uint8Array;

const newDate = (time: number): Date => new RealDate(time);
const newArray = (items: unknown[]): unknown[] => items.slice();

const instanceMaker = perPrototype(
  (prototype) =>
    (fields: object): object =>
      Object.assign(Object.create(prototype) as object, fields),
);

/** For the commonest objects, a shell that comes with all its properties or elements in place. */
export function filledShell(node: DataNode): Shell | undefined {
  const { value, type, keys, items } = node;
  const { kind, prototype } = type;
  if (!Object.isExtensible(value)) return undefined;
  if (kind === 'object' && prototype !== null && isAssignable(node, prototype)) {
    const make = prototype === Object.prototype ? spreadFor(keys) : instanceMaker(prototype);
    return shell(make, Object.assign({}, value));
  }
  if (keys.length > 0) return undefined;
  if (kind === 'array' && prototype === Array.prototype) return shell(newArray, items.slice());
  if (kind === 'date' && prototype === RealDate.prototype) return emptyShell(node);
  return undefined;
}

/** A shell of the right kind, which still lacks its prototype, properties and items. */
export function emptyShell({ value, type }: DataNode): Shell {
  switch (type.kind) {
    case 'object':
      return shell((prototype) => Object.create(prototype) as object, type.prototype);
    case 'array':
      return shell(() => [], undefined);
    case 'map':
      return shell(() => new Map(), undefined);
    case 'set':
      return shell(() => new Set(), undefined);
    case 'error':
      return shell(newError, undefined);
    case 'date':
      return shell(newDate, RealDate.prototype.getTime.call(value));
    case 'regexp':
      return shell((pattern) => new RegExp(pattern), new RegExp(value as RegExp));
    case 'bytes':
      return shell(copyBytes, copyBytes(value));
    case 'url':
      return shell((href) => new URL(href), (value as URL).href);
    case 'query':
      return shell((text) => new URLSearchParams(text), (value as URLSearchParams).toString());
  }
}

function shell<T>(make: (template: T) => object, template: T): Shell {
  return { make, template };
}

/** Whether plain assignment makes the same properties, and runs no setter. */
function isAssignable({ keys, descriptors }: DataNode, prototype: object): boolean {
  return keys.every((key, index) => {
    const { writable, enumerable, configurable } = descriptors[index];
    const isFree = !(key in prototype) || key === 'constructor';
    return typeof key === 'string' && isFree && writable && enumerable && configurable;
  });
}

function newError(): Error {
  const error = new Error();
  delete error.stack;
  return error;
}

function copyBytes(bytes: object): object {
  if (!ArrayBuffer.isView(bytes)) return (bytes as ArrayBuffer).slice(0);
  // A Buffer's own `slice` shares its memory.
  if ('BYTES_PER_ELEMENT' in bytes) return TYPED_ARRAY.slice.call(bytes);
  return new DataView(bytes.buffer.slice(bytes.byteOffset, bytes.byteOffset + bytes.byteLength));
}
