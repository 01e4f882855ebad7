import { setImmediate } from 'node:timers/promises';
import { Dependencies } from '../../core/dependencies.js';
import { processWide } from '../../util/process-wide.js';

/** Each load that has used the extension, with the turn of the event loop that it is waiting for. */
const turns = processWide('prisma', () => new WeakMap<Dependencies, Promise<void> | undefined>());
const operations = processWide('prisma operations', () => ({ running: 0 }));

interface Operation {
  readonly args: never;
  readonly query: (args: never) => Promise<unknown>;
}

export interface PrismaExtension {
  readonly name: string;
  readonly query: {
    $allOperations(operation: { args: unknown; query: unknown }): Promise<unknown>;
  };
}

/**
 * Lets `postgres()` follow what cached methods read through Prisma.
 *
 * Prisma merges the `findUnique` calls of one tick into one statement, which it sends in the first
 * caller's async context. With this extension, each load makes its calls in a tick of its own. Apply it
 * last, since a later extension that waits could bring the calls together again.
 *
 * @example
 * const prisma = new PrismaClient({ adapter }).$extends(prismaExtension());
 */
export function prismaExtension(): PrismaExtension {
  return {
    name: 'nestjs-cached',
    query: {
      async $allOperations(operation) {
        const { args, query } = operation as Operation;
        const load = Dependencies.current();
        operations.running++;
        try {
          if (load) await turnOf(load);
          return await query(args);
        } finally {
          operations.running--;
        }
      },
    },
  };
}

/** Outside a load, we can tell only whether the extension is running any operation. */
export function usesPrismaExtension(load: Dependencies | undefined): boolean {
  return load ? turns.has(load) : operations.running > 0;
}

/** The calls that one load makes together share a turn, so Prisma still merges those. */
function turnOf(load: Dependencies): Promise<void> {
  const turn = turns.get(load) ?? setImmediate().then(() => void turns.set(load, undefined));
  turns.set(load, turn);
  return turn;
}
