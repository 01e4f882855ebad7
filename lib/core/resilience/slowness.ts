import { now } from '../../time/clock.js';
import type { Monitor } from '../observing/monitor.js';

/** A store is slow once this many answers in a row were, over at least `SUSTAINED_MS`. */
const SLOW_ANSWERS = 4;
const SUSTAINED_MS = 1500;
const FAST_ANSWERS = 3;

/** Notices a store that keeps answering slowly, but within its timeout, so that nothing else does. */
export class Slowness {
  /** Set while the store is slow. */
  warning: string | undefined;
  private slowAnswers = 0;
  private fastAnswers = 0;
  private slowSince = 0;

  constructor(
    private readonly store: string,
    private readonly monitor: Pick<Monitor, 'warnOnce'>,
  ) {}

  /** `delay` is how long the answer took at least, in milliseconds, or zero for a fast one. */
  answered(delay: number): void {
    if (delay === 0) {
      this.slowAnswers = 0;
      if (this.warning && ++this.fastAnswers >= FAST_ANSWERS) this.warning = undefined;
      return;
    }
    this.fastAnswers = 0;
    if (this.slowAnswers++ === 0) this.slowSince = now() - delay;
    if (this.slowAnswers < SLOW_ANSWERS || now() - this.slowSince < SUSTAINED_MS) return;
    this.warning =
      `The cache store "${this.store}" is slow: its answers take ${Math.round(delay)} ms or more, ` +
      'and calls wait for them. Check its load, the network, and the load of this process. To ' +
      'have calls go to their methods instead, lower the store\'s "timeout".';
    this.monitor.warnOnce(this.warning, `slow ${this.store}`);
  }
}
