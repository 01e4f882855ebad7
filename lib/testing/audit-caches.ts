import { auditWatches } from '../core/audit/audit-watch.js';
import { callback } from '../util/check-options.js';
import { cachesSettled } from './caches.js';

/**
 * Audits every hit in the applications that start from now on, and fails each test in which an entry
 * was wrong. A cache with `audit: false` is left alone. It returns the way to stop.
 *
 * @param afterEach The hook of Jest, Vitest, Mocha or `node:test`.
 * @example auditCaches(afterEach); // at the top of a test file, or in a setup file
 */
export function auditCaches(afterEach: (check: () => Promise<void>) => unknown): () => void {
  callback(afterEach, 'auditCaches: the argument, which is the "afterEach" of your tests,');
  const warnings: string[] = [];
  afterEach(async () => {
    await cachesSettled();
    const found = new Set(warnings.splice(0));
    if (found.size > 0) throw new Error([...found].join('\n'));
  });
  auditWatches.add(warnings);
  return () => void auditWatches.delete(warnings);
}
