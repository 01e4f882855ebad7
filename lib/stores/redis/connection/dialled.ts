import type { Send, Transport } from './connection.js';
import { type Dial, Reconnector } from './reconnector.js';

export interface Dialler extends Pick<Transport, 'clustered' | 'keyPrefix' | 'subscribe'> {
  readonly dial: Dial<Send>;
  close?(): void;
}

/** A transport whose connections the store makes, replaces and closes itself. */
export function dialled(timeout: number, dialler: Dialler): Transport {
  const reconnector = new Reconnector(dialler.dial, timeout);
  return {
    clustered: dialler.clustered,
    keyPrefix: dialler.keyPrefix,
    subscribe: dialler.subscribe,
    attempted: reconnector.attempted,
    get generation() {
      return reconnector.generation;
    },
    send: (command, keys, args) => reconnector.use((send) => send(command, keys, args)),
    redial(reason) {
      reconnector.replace(reason);
      return reconnector.isRedialling;
    },
    close() {
      reconnector.close();
      dialler.close?.();
    },
  };
}
