import type { createRequire } from 'node:module';
import { jest } from '@jest/globals';
import { Cached, type CacheModuleOptions } from '../../lib/index.js';
import type { useApps } from './cached-app.js';

/** Node's own loader takes a fraction of the time that Jest's needs for a large package. */
export const load: ReturnType<typeof createRequire> = process
  .getBuiltinModule('node:module')
  .createRequire(import.meta.url);

/** Starts an application whose one cached method, `Service.find`, does what the test says. */
export async function cachedFunction<A extends unknown[], R>(
  { serve }: ReturnType<typeof useApps>,
  work: (...args: A) => R,
  options: object = {},
  moduleOptions?: CacheModuleOptions,
) {
  const method = jest.fn(work);
  class Service {
    @Cached(options)
    async find(...args: A) {
      return await method(...args);
    }
  }
  const { service, cache, app } = await serve(Service, moduleOptions);
  const find = (...args: A) => service.find(...args);
  /** The results of two concurrent calls, and of a call after them. */
  const findThrice = async (...args: A) => [
    ...(await Promise.all([find(...args), find(...args)])),
    await find(...args),
  ];
  return { find, findThrice, method, cache, app };
}
