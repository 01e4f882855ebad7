import { setImmediate as turn } from 'node:timers/promises';

interface Load<T> {
  readonly args: unknown[];
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** Stands for a database whose every answer the test gives itself, when it chooses. */
export class Source<T = unknown> {
  readonly loads: Load<T>[] = [];

  load(...args: unknown[]): Promise<T> {
    return new Promise((resolve, reject) => this.loads.push({ args, resolve, reject }));
  }

  /** The load with this number, counted from 1, once it has started. */
  async started(number: number): Promise<Load<T>> {
    await until(() => this.loads.length >= number);
    return this.loads[number - 1];
  }

  /** Answers the next load that `call` starts, and returns the call's result. */
  async answering<R>(call: () => Promise<R>, value: T): Promise<R> {
    const number = this.loads.length + 1;
    const result = call();
    (await this.started(number)).resolve(value);
    return result;
  }
}

/** Waits for a condition. It works under fake timers too. */
export async function until(holds: () => boolean | Promise<boolean>): Promise<void> {
  const deadline = AbortSignal.timeout(20_000);
  while (!(await holds())) {
    if (deadline.aborted) throw new Error(`It never became true that ${String(holds)}`);
    await turn();
  }
}

export { turn };
