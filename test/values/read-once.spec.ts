import { EventEmitter } from 'node:events';
import { Socket } from 'node:net';
import { Readable, Writable } from 'node:stream';
import { describe, expect, it, jest } from '@jest/globals';
import { StreamableFile } from '@nestjs/common';
import { of, Subject } from 'rxjs';
import { readOnce } from '../../lib/values/read-once.js';

function* numbers() {
  yield 1;
}

async function* laterNumbers() {
  yield await Promise.resolve(1);
}

describe('readOnce', () => {
  it.each<[string, () => unknown]>([
    ['Generator', numbers],
    ['AsyncGenerator', laterNumbers],
    ['Map Iterator', () => new Map().keys()],
    ['Object', () => ({ next: () => ({ done: true }), [Symbol.iterator]: numbers })],
    ['Readable', () => Readable.from([])],
    ['ReadableStream', () => new ReadableStream()],
    ['Response', () => new Response('a')],
    ['Readable', () => new StreamableFile(Buffer.from('a'))],
  ])('finds %s, alone or deep in a value', (name, make) => {
    expect(readOnce(make())).toMatch(name);
    expect(readOnce({ rows: [new Map([[1, new Set([make()])]])] })).toMatch(name);
  });

  it('passes data and what can be read again', () => {
    const row: Record<string, unknown> = { next: 2, pipe: 'a', at: new Date(), tags: new Set([1]) };
    row.self = row;
    const values = [1, null, row, Buffer.alloc(1), of(1), new Subject(), new Writable()];
    expect(values.map(readOnce)).toEqual(values.map(() => undefined));
  });

  it('does not look into clients and sockets', () => {
    const request = Object.assign(new EventEmitter(), { res: Readable.from([]) });
    class Client {
      retry = () => 1;
      pool = { idle: [Readable.from([])] };
    }
    expect(readOnce({ data: 1, request, socket: new Socket(), by: new Client() })).toBeUndefined();
  });

  it('runs no getter and no trap', () => {
    const get = jest.fn();
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const value = Object.defineProperty({ proxy }, 'lazy', { get, enumerable: true });
    expect(readOnce(value)).toBeUndefined();
    expect(get).not.toHaveBeenCalled();
  });
});
