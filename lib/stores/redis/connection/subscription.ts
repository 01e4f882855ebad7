import type { Listener } from './connection.js';
import { type Dial, Link, onAbort } from './link.js';

/** Keeps `subscribe` in force, and signals whenever a subscription begins or ends. */
export function subscription(subscribe: Dial<void>, onSignal: Listener): Link<void> {
  return new Link(async (session) => {
    await subscribe(session);
    onSignal();
    onAbort(session, () => onSignal());
  });
}
