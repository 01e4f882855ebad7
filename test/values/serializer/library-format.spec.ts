import { readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import { openSerializer } from '../../support/serializer.js';
import { classes, decimalCodec, samples } from './fixtures/library-samples.js';

const stored = JSON.parse(
  readFileSync(new URL('fixtures/libraries.json', import.meta.url), 'utf8'),
) as Record<'values' | 'withoutBuiltInCodecs', Record<string, string>>;

const shown = (value: unknown) => [(value as object).constructor, JSON.stringify(value)];

describe('the stored form of decimals and Temporal values', () => {
  const { encode, decode } = openSerializer({ classes });

  it.each(Object.keys(samples))('is still read and written for %s', (name) => {
    const hit = decode(Buffer.from(stored.values[name], 'hex'));
    expect(shown(hit?.value)).toEqual(shown(samples[name]));
    expect(encode(samples[name]).toString('hex')).toBe(stored.values[name]);
  });
});

describe('an entry from a build without the built-in codecs', () => {
  const { decode } = openSerializer({ classes, codecs: [decimalCodec] });
  const read = (name: string) => decode(Buffer.from(stored.withoutBuiltInCodecs[name], 'hex'));

  it.each(['decimal', 'bigNumber'])('is still read for %s', (name) => {
    expect(read(name)?.value).toStrictEqual(samples[name]);
  });

  it('is a miss for a Temporal value, whose state it lacks', () => {
    expect(read('date')).toBeUndefined();
  });
});
