import { setImmediate as settle } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { Keyv } from 'keyv';
import {
  identifyThisProcess,
  isRunning,
} from '../../../lib/stores/record-store/process-identity.js';
import { keyvStore } from '../../../lib/stores/keyv/index.js';
import { KEY, request, takeLease, write } from '../../../lib/testing/store-contract/peer.js';
import { useStores } from '../../support/open-stores.js';

const open = useStores();

describe('a lease whose holder is on another machine', () => {
  beforeEach(() => void jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] }));
  afterEach(() => void jest.useRealTimers());

  async function held() {
    const recipe = keyvStore(new Keyv());
    const [holder, waiter] = [(await open(recipe)).cache(), (await open(recipe)).cache()];
    const lease = await takeLease(holder, KEY, { maxWait: Infinity });
    const isGranted = async () => (await waiter.claim(KEY, request())).lease?.granted;
    return { holder, lease, isGranted };
  }

  async function passSecond(): Promise<void> {
    jest.advanceTimersByTime(1000);
    await settle();
  }

  it('stands as long as it is renewed', async () => {
    const { holder, lease, isGranted } = await held();
    for (let second = 0; second < 20; second++) {
      await passSecond();
      await holder.renew?.(KEY, lease);
      expect(await isGranted()).toBe(false);
    }
    expect(await holder.commit(KEY, write(1), lease)).toBe(true);
  });

  it('lapses when the holder falls silent', async () => {
    const { holder, lease, isGranted } = await held();
    await passSecond();
    jest.setSystemTime(Date.now() + 5001);
    expect(await isGranted()).toBe(true);
    expect(await holder.commit(KEY, write(1), lease)).toBe(false);
  });

  it('is ended by a living holder that no longer renews it', async () => {
    const { isGranted } = await held();
    for (let second = 0; second < 5; second++) await passSecond();
    expect(await isGranted()).toBe(true);
  });
});

describe('isRunning', () => {
  it('knows this process, and one that does not exist', async () => {
    const self = await identifyThisProcess();
    expect(await isRunning(self, self)).toBe(true);
    expect(await isRunning({ ...self, pid: 2 ** 30 }, self)).toBe(false);
  });

  it('tells a process from an earlier one with its id, where it knows start times', async () => {
    const self = await identifyThisProcess();
    expect(await isRunning({ ...self, started: '0' }, self)).toBe(process.platform !== 'linux');
  });

  it('has no answer for another host or an earlier boot', async () => {
    const self = await identifyThisProcess();
    expect(await isRunning({ ...self, host: 'other' }, self)).toBeUndefined();
    expect(await isRunning({ ...self, started: undefined, bootedAt: 0 }, self)).toBeUndefined();
  });
});
