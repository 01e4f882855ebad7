import v8 from 'node:v8';
import { describe, expect, it } from '@jest/globals';
import { checkTypes } from '../../../lib/values/serializer/codec.js';
import { checkSerializerOptions } from '../../../lib/values/serializer/options.js';

class Money {}
const codec = { type: Money, encode: String, decode: () => new Money() };

describe('the classes and codecs options', () => {
  it('may be absent or well formed', () => {
    expect(() => checkTypes(undefined, undefined)).not.toThrow();
    expect(() => checkTypes([Money], [codec, { ...codec, type: Date }])).not.toThrow();
  });

  it.each<[string, unknown, unknown]>([
    ['"classes" must be an array', Money, []],
    ['"classes[1]" is undefined, not a class. Look for a circular import', [Money, undefined], []],
    ['"classes[0]" must be a class', [() => Money], []],
    ['"codecs" must be an array', [], codec],
    ['"codecs[0]" must be like { type', [], [Money]],
    ['"codecs[0]" has an unknown field "parse"', [], [{ ...codec, parse: String }]],
    ['"codecs[0].type" must be a class', [], [{ ...codec, type: 'Money' }]],
    ['"codecs[0].type" cannot be Object or Array', [], [{ ...codec, type: Object }]],
    ['"codecs[0].encode" must be a function', [], [{ ...codec, encode: 1 }]],
    ['"codecs[0].decode" must be a function', [], [{ ...codec, decode: undefined }]],
    ['"codecs[0].name" must be a string', [], [{ ...codec, name: '' }]],
    ['"codecs[1]" is a second codec for Money', [], [codec, codec]],
    [
      '"codecs[1]" repeats the name "a"',
      [],
      [Money, Date].map((type) => ({ ...codec, type, name: 'a' })),
    ],
  ])('throw: %s', (message, classes, codecs) => {
    expect(() => checkTypes(classes, codecs)).toThrow(TypeError);
    expect(() => checkTypes(classes, codecs)).toThrow(message);
  });
});

describe("a store's serializer options", () => {
  it('may be absent or well formed', () => {
    for (const options of [
      {},
      { compress: true },
      { serializer: v8, compress: { above: 0 }, secret: 's' },
    ]) {
      expect(() => checkSerializerOptions(options, 'redisStore')).not.toThrow();
    }
  });

  it.each<[string, unknown]>([
    ['serializer', JSON],
    ['serializer', null],
    ['compress', 'gzip'],
    ['compress', null],
    ['compress', { above: -1 }],
    ['compress', { above: 1, level: 9 }],
    ['secret', ''],
    ['secret', 123],
  ])('throw for the %s %j', (option, value) => {
    const check = () => checkSerializerOptions({ [option]: value }, 'redisStore');
    expect(check).toThrow(TypeError);
    expect(check).toThrow(`redisStore: the option "${option}" must be`);
  });
});
