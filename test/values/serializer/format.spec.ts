import { readFileSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import { openSerializer } from '../../support/serializer.js';
import { classes, codecs, samples, SETUPS } from './fixtures/samples.js';

const stored = JSON.parse(
  readFileSync(new URL('fixtures/version-1.json', import.meta.url), 'utf8'),
) as Record<'values' | 'envelopes', Record<string, string>>;

describe('version 1 of the format', () => {
  const { encode, decode } = openSerializer({ classes, codecs });

  it.each(Object.keys(samples))('is still read and written for %s', (name) => {
    const hit = decode(Buffer.from(stored.values[name], 'hex'));
    expect(isDeepStrictEqual(hit?.value, samples[name])).toBe(true);
    expect(encode(samples[name]).toString('hex')).toBe(stored.values[name]);
  });

  it.each(Object.keys(SETUPS))('is still read when it is %s', (name) => {
    const hit = openSerializer(SETUPS[name]).decode(Buffer.from(stored.envelopes[name], 'hex'));
    expect(hit?.value).toEqual(samples.rows);
  });
});
