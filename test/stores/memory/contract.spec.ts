import { describe, it } from '@jest/globals';
import { memoryStore } from '../../../lib/stores/memory/memory-store.js';
import { storeContract } from '../../../lib/testing/index.js';

describe('the memory store', () => {
  for (const { name, run } of storeContract(() => memoryStore())) it(name, run);
});
