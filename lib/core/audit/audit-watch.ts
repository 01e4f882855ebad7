import { processWide } from '../../util/process-wide.js';

/**
 * The tests that audit every hit, each with the warnings that it has yet to fail on. While there is
 * one, no audit is skipped to spare the application.
 */
export const auditWatches = processWide('audit watches', () => new Set<string[]>());

export function isWatched(): boolean {
  return auditWatches.size > 0;
}
