import { Readable } from 'node:stream';
import { describe, expect, it } from '@jest/globals';
import {
  ClassSerializerInterceptor,
  Controller,
  Get,
  Header,
  HttpCode,
  NotFoundException,
  Redirect,
  Res,
  Sse,
  StreamableFile,
} from '@nestjs/common';
import { Exclude } from 'class-transformer';
import { EMPTY, map, of, tap } from 'rxjs';
import { CacheInterceptor } from '../../lib/index.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import {
  essence,
  interceptor,
  NEST_MAJOR,
  PLATFORMS,
  type Response,
  type Setup,
  useServers,
} from './harness.js';

class User {
  name = 'Ada';
  joined = new Date(0);
  @Exclude() password = 'secret';
}

@Controller()
class Bodies {
  @Get('json') json() {
    return { text: 'é😀<', at: new Date(0), list: [1, null, undefined], none: undefined };
  }
  @Get('entity') entity() {
    return new User();
  }
  @Get('text') text() {
    return 'héllo';
  }
  @Get('blank') blank() {
    return '';
  }
  @Get('number') number() {
    return 0;
  }
  @Get('false') false() {
    return false;
  }
  @Get('null') null() {
    return null;
  }
  @Get('undefined') undefined() {}
  @Get('buffer') buffer() {
    return Buffer.from([0, 255, 128]);
  }
  @Get('observable') observable() {
    return of({ n: 1 }, { n: 2 });
  }
  @Get('no-content') @HttpCode(204) noContent() {}
  @Get('csv') @Header('Content-Type', 'text/csv') csv() {
    return 'a,b';
  }
  @Get('typed') @Header('Content-Type', 'application/vnd.api+json') typed() {
    return { data: [] };
  }
  @Get('headers') headers(@Res({ passthrough: true }) response: Response) {
    response.status(203).header('X-Total', '7').header('Link', ['<a>', '<b>']);
    response.header('Content-Type', 'application/hal+json').removeHeader('X-Powered-By');
    return [1];
  }

  @Get('error') error() {
    throw new NotFoundException('No such thing');
  }
  @Get('status') status(@Res({ passthrough: true }) response: Response) {
    response.status(503);
    return { down: true };
  }
  @Get('moved') moved(@Res({ passthrough: true }) response: Response) {
    response.status(302).header('Location', '/json');
  }
  @Get('redirect') @Redirect('/a') redirect() {
    return { url: '/b', statusCode: 301 };
  }
  @Get('file') file() {
    return new StreamableFile(Buffer.from('contents'));
  }
  @Get('stream') stream() {
    return Readable.from(['a', 'b']);
  }
  @Get('generator') async *generator() {
    yield 'a';
  }
  @Sse('events') events() {
    return of({ data: 'a' }, { data: 'b' });
  }
  @Get('own') own(@Res() response: Response) {
    response.status(200).send({ own: true });
  }
  @Get('empty') empty() {
    return EMPTY;
  }
  @Get('bigint') bigint() {
    return { id: 1n };
  }
}

const STORED = [
  ...['json', 'entity', 'text', 'blank', 'number', 'false', 'null', 'undefined', 'buffer'],
  ...['observable', 'no-content', 'csv', 'typed', 'headers'],
];
const UNTOUCHED = [
  ...['error', 'status', 'moved', 'redirect', 'file', 'stream', 'generator', 'events', 'own'],
  'empty',
];

const CHAINS: Record<string, NonNullable<Setup['interceptors']>> = {
  alone: [CacheInterceptor],
  'inside a logger': [interceptor((results) => results.pipe(tap(() => {}))), CacheInterceptor],
  'inside an envelope': [
    interceptor((results) => results.pipe(map((data) => (data instanceof User ? { data } : data)))),
    CacheInterceptor,
  ],
  'inside ClassSerializerInterceptor': [ClassSerializerInterceptor, CacheInterceptor],
  'outside ClassSerializerInterceptor': [CacheInterceptor, ClassSerializerInterceptor],
};

const stores = useMemoryAndRedis();

describe.each(PLATFORMS)('on %s', (platform) => {
  describe.each(stores)('with %s', (_name, store) => {
    const { serve } = useServers(platform, store);

    it.each(Object.entries(CHAINS))(
      'answers as an application without it, %s',
      async (_, chain) => {
        const cached = await serve(Bodies, { interceptors: chain });
        const others = chain.filter((one) => one !== CacheInterceptor);
        const plain = await serve(Bodies, { interceptors: others, options: false });
        // Only Express has an ETag of its own to compare with.
        const added = platform === 'Express' ? [] : ['etag'];

        // Before Nest 12, the serializer turns these into plain objects before the cache sees them.
        const flattens = NEST_MAJOR < 12 && chain.at(-1) === ClassSerializerInterceptor;
        const flattened = flattens ? ['stream', 'generator'] : [];
        const untouched = UNTOUCHED.filter((name) => !flattened.includes(name));

        for (const name of [...STORED, ...flattened]) {
          const path = `/${name}`;
          const [expected, miss, hit] = [
            await plain.get(path),
            await cached.get(path),
            await cached.get(path),
          ];
          expect([path, miss.cache, hit.cache]).toEqual([path, 'MISS', 'HIT']);
          expect([path, essence(miss, ...added)]).toEqual([path, essence(expected, ...added)]);
          expect([path, essence(hit)]).toEqual([path, essence(miss)]);
        }
        for (const name of chain === CHAINS.alone ? [...untouched, 'bigint'] : untouched) {
          const path = `/${name}`;
          const expected = [path, essence(await plain.get(path)), undefined];
          for (const answer of [await cached.get(path), await cached.get(path)]) {
            expect([path, essence(answer), answer.cache]).toEqual(expected);
          }
        }
      },
    );
  });
});
