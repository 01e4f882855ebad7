import { describe, expect, it } from '@jest/globals';
import { toMilliseconds } from '../../lib/time/duration.js';

describe('toMilliseconds', () => {
  it.each([
    [0, 0],
    [0.5, 0.5],
    [Infinity, Infinity],
    ['Infinity', Infinity],
    ['60000', 60_000],
    ['250ms', 250],
    ['30s', 30_000],
    [' 5 MIN\n', 300_000],
    ['1.5h', 5_400_000],
    ['1h30m', 5_400_000],
    ['1 day 2 hours 500ms', 93_600_500],
    ['.5s', 500],
    ['2 days', 172_800_000],
    ['1w', 604_800_000],
    ['1y', 31_557_600_000],
  ])('reads %p as %p ms', (duration, ms) => {
    expect(toMilliseconds(duration, 'ttl')).toBe(ms);
  });

  it.each([
    -1,
    NaN,
    '',
    ' ',
    's',
    '-1s',
    '1,5s',
    '1h30',
    '1.2.3s',
    '1h and 5m',
    '1 month',
    null,
    undefined,
    true,
    {},
  ])('rejects %p, naming the option', (duration) => {
    const read = () => toMilliseconds(duration, 'The "ttl" option');
    expect(read).toThrow(TypeError);
    expect(read).toThrow('The "ttl" option must be a duration');
  });
});
