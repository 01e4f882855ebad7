import { processWide } from '../util/process-wide.js';
import { filesOnStack } from './stack.js';

/** Reading the stack takes tens of microseconds. So after the first calls, only a few are looked at. */
const FIRST_CALLS = 200;
const LATER_ONE_IN = 499;

const callers = processWide('callers', () => ({
  calls: 0,
  listeners: new Set<(file: string) => void>(),
}));

/** Tells of the files whose code calls a driver. That shows an ES module, which Node does not list. */
export function onCaller(listener: (file: string) => void): () => void {
  callers.calls = 0;
  callers.listeners.add(listener);
  return () => void callers.listeners.delete(listener);
}

/** A driver calls this from each method that an ORM calls directly. */
export function noteCaller(): void {
  if (++callers.calls > FIRST_CALLS && callers.calls % LATER_ONE_IN !== 0) return;
  for (const file of filesOnStack()) for (const listener of callers.listeners) listener(file);
}
