import { setImmediate } from 'node:timers/promises';
import { Dependencies } from '../core/dependencies.js';
import { processWide } from '../util/process-wide.js';

/** Each load that has used the extension, with the turn of the event loop that it is waiting for. */
const turns = processWide('prisma', () => new WeakMap<Dependencies, Promise<void> | undefined>());
const extension = processWide('prisma extension', () => ({ isMade: false }));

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
 * caller's async context. With this extension, each load makes its calls in a tick of its own.
 *
 * @example
 * const prisma = new PrismaClient({ adapter }).$extends(prismaExtension());
 */
export function prismaExtension(): PrismaExtension {
  extension.isMade = true;
  return {
    name: 'nestjs-cached',
    query: {
      $allOperations(operation) {
        const { args, query } = operation as Operation;
        const load = Dependencies.current();
        return load ? turnOf(load).then(() => query(args)) : query(args);
      },
    },
  };
}

export function isPrismaExtensionMade(): boolean {
  return extension.isMade;
}

export function usesPrismaExtension(load: Dependencies): boolean {
  return turns.has(load);
}

/** The calls that one load makes together share a turn, so Prisma still merges those. */
function turnOf(load: Dependencies): Promise<void> {
  const turn = turns.get(load) ?? setImmediate().then(() => void turns.set(load, undefined));
  turns.set(load, turn);
  return turn;
}
