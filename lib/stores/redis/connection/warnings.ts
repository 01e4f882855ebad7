import type { StoreContext } from '../../../core/store.js';
import { now } from '../../../time/clock.js';
import { toSafeError } from './connection.js';

/** A fault that shows itself with each call is taken to be over once it has not for this long. */
const RECURRING_MS = 30_000;

const SLOW_INVALIDATIONS = 'so an invalidation waits up to 400 ms for the local copies of others';

/** What a store can work without, and at what cost. */
const CONSEQUENCES: Readonly<Record<string, string>> = {
  UNLINK:
    'so it uses DEL, which blocks Redis while it frees a large key. Allow "+unlink" for its user',
  PUBLISH: `${SLOW_INVALIDATIONS}. Allow "+publish" for its user, and the channels under its prefix`,
  SUBSCRIBE: `${SLOW_INVALIDATIONS}. Allow "+subscribe" for its user, and the channels under its prefix`,
  INFO:
    'which is usual on hosted services. It detects a restart by other signs, so SCRIPT FLUSH or a ' +
    'new version of nestjs-cached also empties the cache. Nothing needs to be done',
};

/** What is wrong with a Redis that still answers, for the log and for `health()`. */
export class Warnings {
  private readonly byTopic = new Map<string, { message: string; until: number }>();

  constructor(private readonly context: Pick<StoreContext, 'name' | 'warn'>) {}

  current(): string[] {
    const shown = [...this.byTopic.values()].filter(({ until }) => now() < until);
    return shown.map(({ message }) => message);
  }

  /** Takes "NO" and the name of a denied command, or the error with which Redis refused a write. */
  fromScript(problem: string): void {
    const command = /^NO([A-Z]+)$/.exec(problem)?.[1];
    if (command) {
      this.denied(command);
      return;
    }
    const cause = problem.includes('OOM')
      ? 'Redis is out of memory. Raise its "maxmemory", or give it a "maxmemory-policy" that evicts'
      : `Redis takes no writes (${describe(problem)}). Use a writable master`;
    this.raise('writes', `stores no new entries: ${cause}`, RECURRING_MS);
  }

  /** Takes the error with which Redis denied `command`, or a command within that script. */
  fromError(command: string, error: unknown): void {
    if (command in CONSEQUENCES) {
      this.denied(command);
      return;
    }
    // The operation has failed, and whoever sent it logs that.
    const text = `lacks a permission (${describe(error)}). ACL LOG names the command or key to allow`;
    this.byTopic.set('failure', { message: this.about(text), until: now() + RECURRING_MS });
  }

  allowed(command: string): void {
    this.byTopic.delete(command);
  }

  private denied(command: string): void {
    const consequence =
      CONSEQUENCES[command] ?? `so allow "+${command.toLowerCase()}" for its user`;
    // On a hosted service nobody can allow INFO, so it would stand in `health()` for ever.
    this.raise(
      command,
      `may not run ${command}, ${consequence}`,
      command === 'INFO' ? 0 : Infinity,
    );
  }

  private raise(topic: string, text: string, life: number): void {
    const message = this.about(text);
    if (this.byTopic.get(topic)?.message !== message) this.context.warn(message);
    this.byTopic.set(topic, { message, until: now() + life });
  }

  private about(text: string): string {
    return `The cache store "${this.context.name}" ${text}.`;
  }
}

function describe(error: unknown): string {
  return toSafeError(error).message.replace(/\.$/, '');
}
