import type { Policy, PolicyName } from '../policy.js';
import type { Slots } from '../slots.js';
import { Fifo } from './fifo.js';
import { Lfu } from './lfu.js';
import { Lru } from './lru.js';
import { TinyLfu } from './tinylfu.js';

export const POLICIES: Readonly<Record<PolicyName, new (slots: Slots) => Policy>> = {
  lru: Lru,
  lfu: Lfu,
  fifo: Fifo,
  tinylfu: TinyLfu,
};
