import { afterEach, expect, it } from '@jest/globals';
import { ENCODED, hashedIfLong, inPartition, MAX_KEY_LENGTH } from '../../lib/keys/key.js';
import { keyOf } from '../../lib/keys/key-of.js';
import { KeyWriter } from '../../lib/keys/key-writer.js';
import { expectKeys, MemoLimit } from '../../lib/keys/memo-limit.js';
import { partitionedKey } from '../../lib/keys/partitioned-keys.js';
import { forgetArguments } from '../../lib/keys/small-key.js';

afterEach(forgetArguments);

it('gives a remembered key in a partition the text of a new one', () => {
  const parts = [7, '7', 'n7', '', 'a:b', 1.5];
  const pairs = parts.flatMap((tenant) => parts.map((key) => [tenant, key] as const));
  for (const [tenant, key] of [...pairs, ...pairs])
    expect(partitionedKey(tenant, key)).toBe(inPartition(tenant, key));
});

it('writes any character of a small argument, on both sides of the longest key', () => {
  for (const char of ['a', 'é', '語', '\ud800', '\0']) {
    for (let length = MAX_KEY_LENGTH - 16; length <= MAX_KEY_LENGTH; length++) {
      const argument = { [char]: char.repeat(length) };
      const expected = hashedIfLong(ENCODED + new KeyWriter().write(argument, 0));
      expect([keyOf([argument]), keyOf([argument])]).toEqual([expected, expected]);
    }
  }
});

it('lets a memo grow with the largest cache, up to a bound, and empties it after a flood', () => {
  const room = (): number => {
    let isEmptied = false as boolean;
    const limit = new MemoLimit(() => (isEmptied = true));
    let admitted = 0;
    while (!isEmptied) if (limit.admits()) admitted++;
    return admitted;
  };
  const rooms = [10_000, 50_000, Infinity].map((max) => {
    expectKeys(max);
    return room();
  });
  expect(rooms).toEqual([16_384, 66_384, 131_072]);
});
