/** The timers of writes, which must not outlive the last application. None keeps the process alive. */
export class Timers {
  private readonly running = new Set<NodeJS.Timeout>();
  private isStopped = false;

  after(ms: number, act: () => unknown): void {
    const cancel = this.every(ms, () => {
      cancel();
      act();
    });
  }

  /** Returns the way to cancel it. */
  every(ms: number, act: () => unknown): () => void {
    const timer = setInterval(act, ms).unref();
    const cancel = (): void => {
      clearInterval(timer);
      this.running.delete(timer);
    };
    if (this.isStopped) cancel();
    else this.running.add(timer);
    return cancel;
  }

  stop(): void {
    this.isStopped = true;
    for (const timer of this.running) clearInterval(timer);
    this.running.clear();
  }
}
