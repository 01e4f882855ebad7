import { type IncomingHttpHeaders, request as send, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import {
  type CallHandler,
  type ExecutionContext,
  type INestApplication,
  type ModuleMetadata,
  type NestInterceptor,
  type Type,
} from '@nestjs/common';
import { type AbstractHttpAdapter, APP_INTERCEPTOR } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test, type TestingModule } from '@nestjs/testing';
import type { Observable } from 'rxjs';
import {
  CacheInterceptor,
  CacheModule,
  type CacheModuleOptions,
  CacheService,
  type StoreRecipe,
} from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';

/** `npm run test:nest` sets it, to run these tests on an older Nest. */
export const NEST_MAJOR = Number(process.env.NEST_MAJOR ?? 12);

/** That adapter came with Nest 12. */
const node = NEST_MAJOR >= 12 ? await import('@nestjs/platform-node') : undefined;

export const ADAPTERS = {
  Express: () => new ExpressAdapter(),
  Fastify: () => new FastifyAdapter({ forceCloseConnections: true }),
  Node: () => new node!.NodeAdapter(),
} satisfies Record<string, () => AbstractHttpAdapter>;

export type Platform = keyof typeof ADAPTERS;

export const PLATFORMS = (Object.keys(ADAPTERS) as Platform[]).filter(
  (name) => name !== 'Node' || node,
);

/** What the responses of all three adapters can do. */
export interface Response {
  header(name: string, value: string | string[]): Response;
  getHeader(name: string): unknown;
  removeHeader(name: string): unknown;
  status(code: number): Response;
  send(body?: unknown): unknown;
}

export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  bytes: Buffer;
  text: string;
  /** The `X-Cache` header. */
  cache: unknown;
}

export interface Setup extends Omit<ModuleMetadata, 'controllers'> {
  /** `false` leaves the module out. */
  options?: CacheModuleOptions | false;
  /** The global interceptors, outermost first. Default: ours alone. */
  interceptors?: (Type<NestInterceptor> | NestInterceptor)[];
  prepare?(app: INestApplication): unknown;
}

type Headers = Record<string, string>;

/** Serves controllers on a free port of this machine, until the end of the test. */
export function useServers(platform: Platform, store?: () => StoreRecipe) {
  const { keep, logs } = useApps();

  async function serve(controllers: Type | Type[], setup: Setup = {}) {
    const { options = {}, interceptors = [CacheInterceptor], imports = [], providers = [] } = setup;
    const globals = interceptors.map((one) =>
      typeof one === 'function'
        ? { provide: APP_INTERCEPTOR, useClass: one }
        : { provide: APP_INTERCEPTOR, useValue: one },
    );
    const module = await Test.createTestingModule({
      imports: [
        ...(options ? [CacheModule.forRoot({ store: store?.(), ...options })] : []),
        ...imports,
      ],
      controllers: [controllers].flat(),
      providers: [...globals, ...providers],
    }).compile();
    const app = module.createNestApplication(ADAPTERS[platform](), { forceCloseConnections: true });
    keep(app as unknown as TestingModule);
    // Before Nest 11, Fastify takes no middleware until its adapter has been initialised.
    if (NEST_MAJOR < 11) await (app.getHttpAdapter() as AbstractHttpAdapter).init();
    await setup.prepare?.(app);
    await app.listen(0, '127.0.0.1');
    const { port } = (app.getHttpServer() as Server).address() as AddressInfo;
    const call = (method: string, path: string, headers: Headers = {}, more: More = {}) =>
      ask({ port, method, path, headers, signal: more.signal }, more.body);
    return {
      app,
      port,
      call,
      get: (path = '/', headers?: Headers) => call('GET', path, headers),
      get cache() {
        return app.get(CacheService);
      },
    };
  }

  return { serve, logs };
}

interface More {
  signal?: AbortSignal;
  body?: string;
}

/** Unlike `fetch`, it sends only the headers that it is given, and leaves the bytes as they came. */
function ask(options: object, body?: string): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const request = send({ host: '127.0.0.1', agent: false, ...options }, (response) => {
      const { statusCode: status = 0, headers } = response;
      response.toArray().then((chunks) => {
        const bytes = Buffer.concat(chunks);
        resolve({ status, headers, bytes, text: bytes.toString(), cache: headers['x-cache'] });
      }, reject);
    });
    request.on('error', reject).end(body);
  });
}

/** All of an answer but the headers that tell of the cache or the time, and those named. */
export function essence({ status, headers, bytes }: Answer, ...ignored: string[]) {
  const names = ['x-cache', 'cache-status', 'age', 'date', ...ignored];
  const rest = Object.entries(headers).filter(([name]) => !names.includes(name));
  return { status, headers: Object.fromEntries(rest), body: bytes.toString('latin1') };
}

export function interceptor(
  around: (
    results: Observable<unknown>,
    response: Response,
    context: ExecutionContext,
  ) => Observable<unknown>,
): NestInterceptor {
  return {
    intercept: (context: ExecutionContext, next: CallHandler) =>
      around(next.handle(), context.getArgByIndex(1), context),
  };
}

export function gate() {
  let open!: () => void;
  const passed = new Promise<void>((resolve) => (open = resolve));
  return { open, passed };
}

export async function until(holds: () => unknown): Promise<void> {
  const deadline = Date.now() + 10_000;
  while (!(await holds())) {
    if (Date.now() > deadline) throw new Error(`Still false: ${String(holds)}`);
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
}
