import type { Entity } from './types.js';

type OnRead = (name: string, value: unknown) => void;

const getters = new WeakSet<object>();

/**
 * Reports each read of the entity's properties, but for a plain primary key. Call it again when the
 * entity has got more properties. Returns false if one cannot be watched, such as a private field.
 */
export function watchProperties(entity: Entity, onRead: OnRead): boolean {
  const { __meta: meta, __loadedProperties: loaded } = entity.__helper;
  const names = Object.keys(entity);
  for (const name of names) {
    const property = meta.properties[name];
    if (!(property?.primary && property.kind === 'scalar') && !watch(entity, name, onRead))
      return false;
  }
  return [...loaded].every((name) => names.includes(name) || entity[name] === undefined);
}

function watch(entity: Entity, name: string, onRead: OnRead): boolean {
  const own: { get?: () => unknown; set?: (value: unknown) => void; value?: unknown } =
    Object.getOwnPropertyDescriptor(entity, name) ?? {};
  if (own.get && getters.has(own.get)) return true;
  const get = (): unknown => {
    const value = own.get ? own.get.call(entity) : own.value;
    onRead(name, value);
    return value;
  };
  getters.add(get);
  const set = own.get ? own.set : (value: unknown): void => void (own.value = value);
  return Reflect.defineProperty(entity, name, { get, set });
}
