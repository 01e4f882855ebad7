import { createHash } from 'node:crypto';
import { bytesOf, dataTypeOf, isObject, itemsOf, type Kind } from '../../values/data-type.js';
import { prototypeOf, typeName } from '../../values/prototypes.js';
import { StoredError } from '../../values/stored-error.js';
import { temporalName, temporalParts } from '../../values/temporal.js';
import { messageOf } from '../errors.js';
import { statusOf } from '../staleness.js';

/**
 * The data of a result, in the form in which the audit compares it. It leaves out the classes and
 * whatever is `undefined`, and shows a date as its text, since a store's own `serializer` may too.
 */
export interface Outline {
  /** A primitive's value, a list's length, or an object's keys. */
  readonly label: string;
  /** Whether it is a date, or a number or text that may be one. */
  readonly isTime?: boolean;
  /** Whether the keys of its parts are a class's fields, which cannot be data. */
  readonly isInstance?: boolean;
  /** An object's properties by name. The members of a list, a Set or a Map all stand under `ITEMS`. */
  readonly parts?: ReadonlyMap<string, readonly Outline[]>;
}

/** No property has this name, since each of theirs starts with a dot. */
export const ITEMS = '[]';

/** The comparison blocks the event loop, so a larger result is not compared. */
const MAX_VALUES = 200_000;
const MIN_TIMESTAMP = 1e9;
const TIME_TEXT = /\d\d:\d\d:\d\d/;

/** It throws a `RangeError` for a result that is too large or too deep. */
export function outlineOf(result: unknown): Outline {
  const ancestors = new Set<object>();
  let left = MAX_VALUES;

  function outline(value: unknown): Outline {
    if (--left < 0) throw new RangeError('The result is too large to compare');
    if (!isObject(value)) return primitive(value);
    if (ancestors.has(value)) return { label: 'cycle' };
    ancestors.add(value);
    const own = object(value);
    ancestors.delete(value);
    return own;
  }

  function object(value: object): Outline {
    if (value instanceof StoredError) return failure(value.error);
    const type = dataTypeOf(value);
    switch (type?.kind) {
      case undefined:
        return opaque(value);
      case 'array':
      case 'set':
        return list(value as Iterable<unknown>);
      case 'map':
        return list(pairsOf(value));
      case 'object':
      case 'error':
        return { ...record(value), isInstance: type.builtIn === undefined };
      default:
        return primitive(textOf(value, type?.kind));
    }
  }

  function list(members: Iterable<unknown>): Outline {
    const items = Array.from(members, outline);
    return { label: `list ${items.length}`, parts: new Map([[ITEMS, items]]) };
  }

  /** It runs no getter, which might load a relation. */
  function record(value: object): Outline {
    const parts = new Map<string, Outline[]>();
    for (const key of Object.keys(value).sort()) {
      const field: unknown = Object.getOwnPropertyDescriptor(value, key)?.value;
      if (field !== undefined) parts.set(`.${key}`, [outline(field)]);
    }
    return { label: JSON.stringify([...parts.keys()]), parts };
  }

  function failure(error: unknown): Outline {
    const { response } = Object(error) as { response?: unknown };
    const status = statusOf(error);
    const { parts } = record(status === undefined ? { message: messageOf(error) } : { response });
    return { label: `throws ${typeName(Object(error) as object)} ${status}`, parts };
  }

  return outline(result);
}

function primitive(value: unknown): Outline {
  if (typeof value === 'function') return { label: 'function' };
  const isTime =
    typeof value === 'string'
      ? TIME_TEXT.test(value)
      : typeof value === 'number' && value > MIN_TIMESTAMP;
  return { label: `${typeof value} ${String(value)}`, isTime };
}

/** An object whose state cannot be read. */
function opaque(value: object): Outline {
  const prototype = prototypeOf(value);
  return prototype && temporalName(prototype) !== ''
    ? { label: temporalParts(value).map(String).join(' '), isTime: true }
    : { label: typeName(value) };
}

function pairsOf(map: object): { key: unknown; value: unknown }[] {
  const items = itemsOf(map, 'map');
  return Array.from({ length: items.length / 2 }, (_, index) => ({
    key: items[2 * index],
    value: items[2 * index + 1],
  }));
}

function textOf(value: object, kind: Kind | undefined): string {
  if (kind === 'bytes') return createHash('sha256').update(bytesOf(value)).digest('base64');
  return kind === 'date' ? (value as Date).toJSON() : (value as URL).toString();
}
