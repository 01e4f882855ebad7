import { describe, expect, it } from '@jest/globals';
import { checkOptions, flag, limit } from '../../lib/util/check-options.js';

const check = (options: object) => checkOptions(options, { on: flag, max: limit }, 'Test');

describe('an option from the environment', () => {
  it.each([
    [{ on: 'false' }, { on: false }],
    [{ on: 'TRUE' }, { on: true }],
    [{ on: '0' }, { on: false }],
    [{ on: '1' }, { on: true }],
    [{ max: '100' }, { max: 100 }],
    [{ max: ' 100\r' }, { max: 100 }],
    [{ max: 'Infinity' }, { max: Infinity }],
  ])('is read from %j', (written, resolved) => {
    expect(check(written)).toEqual(resolved);
  });

  it.each(['', 'yes', 'null', 0])('is no flag as %j', (on) => {
    expect(() => check({ on })).toThrow('Test: "on" must be true or false');
  });

  it.each(['', ' ', '0', '-1', '1.5', '10mb', '0x10', '1,000'])('is no limit as %j', (max) => {
    expect(() => check({ max })).toThrow(`from 1 up, or Infinity. Got '${max}'.`);
  });
});
