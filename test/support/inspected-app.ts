import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { afterEach } from '@jest/globals';
import type { INestApplication, ModuleMetadata } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { Test } from '@nestjs/testing';
import { CacheModule, type CacheModuleOptions, CacheService } from '../../lib/index.js';
import { CacheInspectorModule, type CacheInspectorOptions } from '../../lib/inspector/index.js';
import {
  type EntriesPage,
  type Overview,
  PARAMETERS_HEADER,
} from '../../lib/inspector/protocol.js';

export interface InspectedSetup extends ModuleMetadata {
  inspector?: CacheInspectorOptions;
  cache?: CacheModuleOptions;
  adapter?: AbstractHttpAdapter;
  prepare?: (app: INestApplication) => unknown;
}

/** Starts applications with the inspector on a loopback port, and closes them after each test. */
export function useInspectedApps() {
  const open: INestApplication[] = [];
  afterEach(async () => {
    await Promise.all(open.splice(0).map((app) => app.close()));
  });

  return async function inspected(setup: InspectedSetup = {}) {
    const { inspector = { unguarded: true }, cache, adapter, prepare, ...metadata } = setup;
    const imports = [CacheModule.forRoot(cache), CacheInspectorModule.forRoot(inspector)];
    const module = await Test.createTestingModule({ imports, ...metadata }).compile();
    const app = module.createNestApplication(adapter ?? new ExpressAdapter(), {
      logger: false,
      forceCloseConnections: true,
    });
    open.push(app);
    await prepare?.(app);
    await app.listen(0, '127.0.0.1');
    const url = await app.getUrl();

    /** Not `fetch`, which sets `Host` and `Sec-Fetch-*` itself. */
    async function send(path: string, headers: Record<string, string> = {}) {
      const method = path.endsWith('/invalidate') ? 'POST' : 'GET';
      const sent = request(url + path, { method, headers, agent: false }).end();
      const [response] = (await once(sent, 'response')) as [IncomingMessage];
      const text = (await response.setEncoding('utf8').toArray()).join('');
      return { status: response.statusCode, headers: response.headers, text };
    }
    /** A request as the page makes it. */
    const ask = (route: string, parameters: object = {}, headers: Record<string, string> = {}) =>
      send(`/_cache/${route}`, {
        [PARAMETERS_HEADER]: encodeURIComponent(JSON.stringify(parameters)),
        ...headers,
      });
    const overview = async () => JSON.parse((await ask('overview')).text) as Overview;
    const entries = async (query: object) =>
      JSON.parse((await ask('entries', query)).text) as EntriesPage;

    return { app, url, cache: app.get(CacheService), send, ask, overview, entries };
  };
}
