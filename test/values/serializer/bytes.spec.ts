import v8 from 'node:v8';
import { deflateRawSync, gzipSync } from 'node:zlib';
import { describe, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { addExtension, pack } from 'msgpackr';
import { portableCrc32 } from '../../../lib/values/serializer/envelope.js';
import { MAX_BYTES } from '../../../lib/values/serializer/tree.js';
import {
  openSerializer,
  type SerializerSetup,
  withValidChecksum,
} from '../../support/serializer.js';

const value = { id: 7, at: new Date(5), note: 'private '.repeat(30), raw: Buffer.from('abc') };
const json = {
  serialize: (input: unknown) => JSON.stringify(input),
  deserialize: (bytes: Buffer): unknown => JSON.parse(bytes.toString()),
};

describe.each<[string, SerializerSetup]>([
  ['a plain entry', {}],
  ['a compressed entry', { compress: { above: 0 } }],
  ['an encrypted entry', { secret: 'one' }],
  ['a compressed and encrypted entry', { compress: { above: 0 }, secret: 'one' }],
  ['an entry of a custom serializer', { serializer: v8 }],
])('%s', (_, setup) => {
  const { encode, decode } = openSerializer(setup);
  const bytes = encode(value);

  it('is read by another process', () => {
    expect(openSerializer(setup).decode(bytes)?.value).toEqual(value);
  });

  it('is a miss with any one bit flipped', () => {
    const flipped = Array.from({ length: bytes.length * 8 }, (_, bit) => {
      const copy = Buffer.from(bytes);
      copy[bit >> 3] ^= 1 << (bit & 7);
      return copy;
    });
    expect(flipped.filter((copy) => decode(copy))).toEqual([]);
  });

  it('is a miss when cut short or extended', () => {
    const cut = Array.from(bytes, (_, length) => bytes.subarray(0, length));
    expect([...cut, Buffer.concat([bytes, Buffer.of(0)])].filter((part) => decode(part))).toEqual(
      [],
    );
  });

  it('is a miss with a newer version or an unknown flag', () => {
    for (const [index, change] of [
      [1, 1],
      [2, 16],
    ]) {
      const newer = Buffer.from(bytes);
      newer[index] += change;
      expect(decode(withValidChecksum(newer))).toBeUndefined();
    }
  });
});

describe('foreign bytes', () => {
  const { encode, decode, roundTrip } = openSerializer();

  it('are a miss', () => {
    const foreign = [Buffer.from('{"value":1}'), pack(value), v8.serialize(value)];
    expect(foreign.filter((bytes) => decode(bytes))).toEqual([]);
  });

  it('do no harm to later reads, even with a valid checksum', () => {
    const bytes = encode([value, new Map([[value, new Set([-0])]])]);
    const changes = fc.array(fc.tuple(fc.nat(bytes.length - 1), fc.nat(255)), { minLength: 1 });
    const isHarmless = fc.property(changes, (list) => {
      const changed = Buffer.from(bytes);
      for (const [index, byte] of list) changed[index] = byte;
      decode(withValidChecksum(changed));
      expect(roundTrip(value)).toEqual(value);
    });
    fc.assert(isHarmless, { seed: 1, numRuns: 500 });
  });
});

describe("the application's own msgpackr extensions", () => {
  const { encode, decode, roundTrip } = openSerializer();

  it('are never called by stored bytes', () => {
    const read = jest.fn();
    addExtension({ type: 1, read });
    const bytes = encode('abc');
    bytes.set([0xd4, 1, 0, 0xc0], bytes.indexOf('abc') - 1);
    expect(decode(withValidChecksum(bytes))).toBeUndefined();
    expect(read).not.toHaveBeenCalled();
  });

  it('do not change how a Date or undefined is stored', () => {
    addExtension({ type: 0xff, Class: Date, pack: () => Buffer.of(0), unpack: () => 'replaced' });
    addExtension({ type: 0, unpack: () => 'replaced' });
    expect(roundTrip([new Date(5), undefined])).toStrictEqual([new Date(5), undefined]);
  });
});

describe('compression', () => {
  const large = 'abc'.repeat(1000);

  it('applies above the size only', () => {
    expect(openSerializer({ compress: true }).encode(large).length).toBeLessThan(100);
    expect(openSerializer({ compress: { above: 4000 } }).encode(large)).toEqual(
      openSerializer().encode(large),
    );
  });

  it('can be turned off without losing entries', () => {
    const bytes = openSerializer({ compress: true }).encode(large);
    expect(openSerializer().decode(bytes)).toEqual({ value: large });
  });

  it('is a miss when it unfolds past the limit', () => {
    const serializer = { serialize: () => large, deserialize: (bytes: Buffer) => bytes.length };
    const { encode, decode } = openSerializer({ serializer, compress: true });
    const entryOf = (size: number) => {
      const body = deflateRawSync(Buffer.alloc(size), { level: 1 });
      return withValidChecksum(Buffer.concat([encode(0).subarray(0, 3), body, Buffer.alloc(4)]));
    };
    expect(decode(entryOf(10))).toEqual({ value: 10 });
    expect(decode(entryOf(MAX_BYTES + 1))).toBeUndefined();
  });
});

describe('encryption', () => {
  const { encode, decode } = openSerializer({ secret: 'one' });

  it('hides the value, its keys, and that two values are equal', () => {
    expect(encode(value).toString('latin1')).not.toMatch(/private|note/);
    expect(encode(value)).not.toEqual(encode(value));
  });

  it('makes a miss of an entry with another secret or none', () => {
    expect(decode(openSerializer({ secret: 'two' }).encode(value))).toBeUndefined();
    expect(decode(openSerializer().encode(value))).toBeUndefined();
    expect(openSerializer().decode(encode(value))).toBeUndefined();
  });

  it('makes a miss of an entry that was moved to another name', () => {
    expect(decode(encode(value, 'user:1'), 'user:2')).toBeUndefined();
  });

  it('makes a miss of any change, even with a valid checksum', () => {
    const bytes = encode(value);
    const changed = Array.from(bytes.subarray(0, -4), (byte, index) =>
      withValidChecksum(Buffer.from(bytes).fill(byte ^ 1, index, index + 1)),
    );
    expect(changed.filter((entry) => decode(entry))).toEqual([]);
  });
});

describe('a custom serializer', () => {
  it('replaces the built-in one, and neither reads the entries of the other', () => {
    const custom = openSerializer({ serializer: json });
    expect(custom.roundTrip(new Date(0))).toBe('1970-01-01T00:00:00.000Z');
    expect(custom.decode(openSerializer().encode(1))).toBeUndefined();
    expect(openSerializer().decode(custom.encode(1))).toBeUndefined();
  });

  it('leads to a refusal when it throws or returns no bytes', () => {
    const { refusalOf } = openSerializer({ serializer: json });
    expect(refusalOf(1n)).toMatch(/BigInt.*"serializer"/);
    expect(refusalOf(undefined)).toContain('must return a Uint8Array');
  });

  it('may keep the bytes that it is given', () => {
    const serializer = { serialize: () => 'abc', deserialize: (bytes: Buffer) => bytes };
    const { encode, decode } = openSerializer({ serializer });
    const bytes = encode(0);
    const hit = decode(bytes);
    bytes.fill(0);
    expect(hit?.value).toEqual(Buffer.from('abc'));
  });
});

describe('the checksum', () => {
  it("is zlib's where Node does not have it", () => {
    const isSame = fc.property(fc.uint8Array({ maxLength: 600, size: 'max' }), (bytes) => {
      // A gzip stream ends with the CRC-32 and the length of its content.
      const gzip = gzipSync(bytes);
      expect(portableCrc32(bytes)).toBe(gzip.readUInt32LE(gzip.length - 8));
    });
    fc.assert(isSame, { seed: 1 });
  });
});
