import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, jest } from '@jest/globals';
import { IdleContext } from '../../lib/util/idle-context.js';
import { eventually } from '../support/redis.js';

it('stays on while it is retained, goes off after that, and comes on again', async () => {
  const context = new IdleContext<string>();
  const disable = jest.spyOn(context, 'disable');
  const use = async (value: string, ms: number) => {
    context.retain();
    const seen = await context.run(value, () => sleep(ms).then(() => context.getStore()));
    context.release();
    return seen;
  };
  await use('first', 0);
  expect(await Promise.all([use('short', 0), use('long', 100)])).toEqual(['short', 'long']);
  expect(disable).not.toHaveBeenCalled();
  await eventually(() => expect(disable).toHaveBeenCalledTimes(1));
  expect(await use('again', 1)).toBe('again');
});
