import { randomUUID } from 'node:crypto';
import { mkdir, readdir, rm, rmdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../../time/clock.js';
import { ignore } from '../../util/awaitable.js';
import { Queues } from '../record-store/scheduling.js';
import { isMissing, PRIVATE_FOLDER, unlessMissing, withParent } from './files.js';

/** A lock is held for a few file operations. One that is held this long is broken. */
const MAX_HOLD_MS = 400;
const MAX_PAUSE_MS = 8;
const ATTEMPTS = 3;
/** For this long a lock is handed on within the process, which saves taking it again. */
const TURN = 40;

interface Turn {
  readonly folder: string;
  readonly ends: number;
}

/**
 * Locks between processes. A contender makes a folder, and has the lock if it then sees no other
 * folder for the same name. Of two that try at once, at least one sees the other.
 *
 * The holder writes each file in its folder first, and renames it into place. That makes it safe to
 * break a lock by removing the folder. A holder that was only paused can then no longer write, and
 * one that was killed has left nothing behind.
 */
export class Locks {
  private readonly queues = new Queues();
  private readonly handedOn = new Map<string, Turn>();

  constructor(private readonly directory: string) {}

  /** Runs `work` with the holder's folder, and again if it failed because the lock was broken. */
  hold<T>(name: string, work: (folder: string) => Promise<T>): Promise<T> {
    return this.queues.run(name, async (isLast) => {
      for (let attempt = 1; ; attempt++) {
        const turn = this.handedOn.get(name) ?? (await this.acquire(name));
        this.handedOn.delete(name);
        try {
          const result = await work(turn.folder);
          if (!isLast() && now() < turn.ends) this.handedOn.set(name, turn);
          return result;
        } catch (error) {
          const broken = isMissing(error) && !(await stat(turn.folder).catch(unlessMissing));
          if (!broken || attempt === ATTEMPTS) throw error;
        } finally {
          if (!this.handedOn.has(name)) await discard(turn.folder);
        }
      }
    });
  }

  idle(): Promise<void> {
    return this.queues.idle();
  }

  private async acquire(name: string): Promise<Turn> {
    let waitedFor = new Map<string, number>();
    for (;;) {
      const mine = `${name}.${randomUUID()}`;
      const folder = join(this.directory, mine);
      await withParent(folder, () => mkdir(folder, PRIVATE_FOLDER));
      const all = (await readdir(this.directory).catch(unlessMissing)) ?? [];
      const others = all.filter((other) => other !== mine && other.startsWith(`${name}.`));
      if (others.length === 0) return { folder, ends: now() + TURN };
      await discard(folder);

      // Only pauses count as waiting, so neither the clock nor a busy event loop breaks a lock.
      const pause = 1 + Math.random() * MAX_PAUSE_MS;
      await sleep(pause);
      waitedFor = new Map(others.map((other) => [other, (waitedFor.get(other) ?? 0) + pause]));
      for (const [other, waited] of waitedFor) {
        if (waited > MAX_HOLD_MS) await breakLock(join(this.directory, other));
      }
    }
  }
}

/** A folder that cannot be removed now is broken by the next contender. */
async function discard(folder: string): Promise<void> {
  await rmdir(folder)
    .catch(() => breakLock(folder))
    .catch(ignore);
}

function breakLock(folder: string): Promise<void> {
  return rm(folder, { recursive: true, force: true, maxRetries: 2, retryDelay: 5 });
}
