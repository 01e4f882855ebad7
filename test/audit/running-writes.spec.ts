import { setImmediate } from 'node:timers/promises';
import { expect, it } from '@jest/globals';
import { RunningWrites } from '../../lib/core/audit/running-writes.js';

it('waits for the writes that were running, and not for later ones', async () => {
  const writes = new RunningWrites();
  const ended: string[] = [];
  const endFirst = writes.note();
  void writes.ended().then(() => ended.push('first'));
  const endSecond = writes.note();
  void writes.ended().then(() => ended.push('both'));
  writes.note();

  endSecond();
  await setImmediate();
  expect(ended).toEqual([]);
  endFirst();
  await setImmediate();
  expect(ended).toEqual(['first', 'both']);
});
