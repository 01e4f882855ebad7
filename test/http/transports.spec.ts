import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { describe, expect, it } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, UseInterceptors } from '@nestjs/common';
import { Args, GraphQLModule, Int, Query, Resolver } from '@nestjs/graphql';
import { ClientTCP, MessagePattern, Transport } from '@nestjs/microservices';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { CacheKey } from '@nestjs/cache-manager';
import { createRequire } from 'node:module';
import { firstValueFrom } from 'rxjs';
import { Cached, CacheInterceptor } from '../../lib/index.js';
import { NEST_MAJOR, useServers } from './harness.js';

const { serve, logs } = useServers('Express');

describe('under a global CacheInterceptor', () => {
  it('a GraphQL query passes through, and @Cached serves its resolver', async () => {
    let runs = 0;
    @Resolver()
    class Counts {
      @Query(() => Int) live() {
        return ++runs;
      }
      @Query(() => Int) @Cached() async cached(@Args('id') _id: string) {
        return ++runs;
      }
    }
    const imports = [
      GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true, csrfPrevention: false }),
    ];
    const { get } = await serve([], { imports, providers: [Counts] });
    const seen = [];
    for (const field of ['live', 'live', 'cached(id:"a")', 'cached(id:"a")', 'cached(id:"b")']) {
      const { text, cache } = await get(`/graphql?query=${encodeURIComponent(`{n:${field}}`)}`);
      seen.push(cache ?? JSON.parse(text).data.n);
    }
    expect(seen).toEqual([1, 2, 3, 3, 4]);
  });

  it('a WebSocket message passes through', async () => {
    let runs = 0;
    @WebSocketGateway()
    @UseInterceptors(CacheInterceptor)
    class Gateway {
      @SubscribeMessage('count') count() {
        return ++runs;
      }
    }
    const { port } = await serve([], {
      providers: [Gateway],
      prepare: (app) => app.useWebSocketAdapter(new WsAdapter(app)),
    });
    const WebSocket = createRequire(import.meta.url)('ws');
    const socket = new WebSocket(`ws://127.0.0.1:${port}`);
    await once(socket, 'open');
    for (const expected of ['1', '2']) {
      socket.send('{"event":"count"}');
      expect(String((await once(socket, 'message'))[0])).toBe(expected);
    }
    socket.terminate();
  });

  it('a microservice call passes through, with one warning for its @CacheKey', async () => {
    let runs = 0;
    @Controller()
    class Counts {
      @MessagePattern('count') @CacheKey('count') count() {
        return ++runs;
      }
    }
    const { app } = await serve(Counts);
    const options = { host: '127.0.0.1', port: 0 };
    const service = app.connectMicroservice(
      { transport: Transport.TCP, options },
      { inheritAppConfig: true },
    );
    await service.listen();
    // Nest 10 has no `unwrap`.
    const server: Server =
      NEST_MAJOR < 11 ? Reflect.get(service, 'server').server : service.unwrap();
    const client = new ClientTCP({
      ...options,
      port: (server.address() as AddressInfo).port,
    });
    const count = () => firstValueFrom(client.send('count', {}));
    expect([await count(), await count()]).toEqual([1, 2]);
    client.close();
    expect(logs.warn).toEqual([expect.stringMatching(/Counts.count.*@CacheKey.*@Cached/)]);
  });
});
