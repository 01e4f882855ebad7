import * as cache from 'nestjs-cached';
import { TABLES } from '../tables.mjs';
import { counts } from './counts.js';
import { setup } from './setup.js';

type Read = (...args: unknown[]) => Promise<unknown>;

const entryOf = (method: string, args: unknown[]) => `${method}:${args.join()}`;

const DECORATORS = {
  none: () => undefined,
  follow: () => cache.Cached(),
  tables: (method: string) => cache.Cached({ tags: TABLES[method as keyof typeof TABLES] }),
  oracle: (method: string) => cache.Cached({ tags: (...args: unknown[]) => entryOf(method, args) }),
};

/**
 * With `follow`, this is a bare `@Cached()`. The other subjects get their tags here, so that all
 * run the same service. It also counts the method's loads.
 */
export function Cached(): MethodDecorator {
  return (target, key, descriptor: PropertyDescriptor) => {
    const method = String(key);
    const read = descriptor.value as Read;
    descriptor.value = async function (this: unknown, ...args: unknown[]) {
      counts.loads++;
      counts.lastEntry = entryOf(method, args);
      return read.apply(this, args);
    };
    const decorator = DECORATORS[setup.invalidation](method) as MethodDecorator | undefined;
    return decorator?.(target, key, descriptor) ?? descriptor;
  };
}
