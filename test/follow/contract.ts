import { describe } from '@jest/globals';
import { useMemoryAndRedis } from '../support/each-store.js';
import { commitCases } from './commit-cases.js';
import { useSubject } from './harness.js';
import type { Subject } from './subject.js';
import { transactionCases } from './transaction-cases.js';

/** The cases that hold for every driver on every database. model.ts has the random ones. */
export function describeContract(subject: Subject): void {
  const harness = useSubject(subject);
  describe.each(useMemoryAndRedis())('on %s', (_, newStore) => {
    describe('transactions', () => transactionCases(harness, newStore));
    describe('the moment of the commit', () => commitCases(harness, newStore));
  });
}
