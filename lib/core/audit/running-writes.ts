/** The writes that began between two calls of `ended`. */
class Group {
  running = 0;
  onEnd: (() => void) | undefined;
  readonly endOne = (): void => {
    if (--this.running === 0) this.onEnd?.();
  };
}

/** Counts writes in groups, so that a write costs no allocation while no audit waits for it. */
export class RunningWrites {
  private current = new Group();
  private readonly earlier = new Set<Promise<void>>();

  /** Counts a write until the returned function is called, once. */
  note(): () => void {
    this.current.running++;
    return this.current.endOne;
  }

  /** Resolves when the writes that are running now have ended. It does not wait for later ones. */
  ended(): Promise<unknown> {
    const { current, earlier } = this;
    if (current.running > 0) {
      this.current = new Group();
      const end = new Promise<void>((resolve) => (current.onEnd = resolve));
      earlier.add(end);
      void end.then(() => earlier.delete(end));
    }
    return Promise.all(earlier);
  }
}
