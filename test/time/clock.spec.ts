import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { now } from '../../lib/time/clock.js';

afterEach(() => {
  jest.useRealTimers();
});

describe('now', () => {
  it('advances with real time', () => {
    const start = now();
    const until = performance.now() + 2;
    while (performance.now() < until);
    expect(now() - start).toBeGreaterThan(1.9);
  });

  it('follows fake timers to the millisecond', () => {
    jest.useFakeTimers();
    const start = now();
    jest.advanceTimersByTime(1234);
    expect(now() - start).toBe(1234);
  });

  it('counts fake time that passed before it was next read', () => {
    const start = now();
    jest.useFakeTimers();
    jest.advanceTimersByTime(3_600_000);
    expect(now() - start).toBeGreaterThanOrEqual(3_600_000);
  });

  it('follows fake timers that leave setTimeout alone', () => {
    now();
    jest.useFakeTimers({ doNotFake: ['setTimeout'] });
    const start = now();
    jest.advanceTimersByTime(50);
    expect(now() - start).toBe(50);
  });

  it.each([
    ['removed', () => jest.useRealTimers()],
    ['installed anew', () => jest.useFakeTimers()],
    ['cleared', () => jest.clearAllTimers()],
  ])('carries on from where it stood when fake timers are %s', (_, change) => {
    jest.useFakeTimers();
    jest.advanceTimersByTime(86_400_000);
    const before = now();
    change();
    expect(now() - before).toBeGreaterThanOrEqual(0);
    expect(now() - before).toBeLessThan(60_000);
  });

  it('ignores a step of the wall clock', () => {
    jest.useFakeTimers();
    const start = now();
    jest.setSystemTime(Date.now() + 86_400_000);
    expect(now()).toBe(start);
    jest.setSystemTime(0);
    expect(now()).toBe(start);
  });
});
