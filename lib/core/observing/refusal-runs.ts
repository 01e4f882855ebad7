import { OVERTAKEN } from '../follow/follower.js';

/** How many refusals make a run. A burst of writes may overtake many loads, and that passes by itself. */
const RUN = 50;
const RUN_OF_OVERTAKEN = 1000;
const NEARLY_ALL = 0.9;

/** Notices when one reason keeps nearly every call of a cache from being a hit. */
export class RefusalRuns {
  private readonly runs = new Map<string, { length: number; readonly callsBefore: number }>();

  /** Counts a refusal, and tells whether it ends such a run. `calls` are the hits and loads so far. */
  add(reason: string, calls: number): boolean {
    const run = this.runs.get(reason) ?? { length: 0, callsBefore: calls - 1 };
    this.runs.set(reason, run);
    if (++run.length < (reason === OVERTAKEN ? RUN_OF_OVERTAKEN : RUN)) return false;
    this.runs.delete(reason);
    return run.length >= NEARLY_ALL * (calls - run.callsBefore);
  }
}
