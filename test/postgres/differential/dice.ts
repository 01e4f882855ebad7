/** Seeded random choices. */
export class Dice {
  constructor(private state: number) {}

  /** From 0 to just below 1. This is Mulberry32. */
  next(): number {
    let t = (this.state = (this.state + 0x6d2b79f5) | 0);
    t = Math.imul(t ^ (t >>> 15), t | 1);
    t ^= t + Math.imul(t ^ (t >>> 7), t | 61);
    return ((t ^ (t >>> 14)) >>> 0) / 2 ** 32;
  }

  chance(share: number): boolean {
    return this.next() < share;
  }

  upTo(max: number): number {
    return 1 + Math.floor(this.next() * max);
  }

  pick<T>(all: readonly T[]): T {
    return all[this.upTo(all.length) - 1];
  }

  /** Calls one of the functions. */
  either<T>(...ways: (() => T)[]): T {
    return this.pick(ways)();
  }

  some<T>(all: readonly T[], share: number): T[] {
    return all.filter(() => this.chance(share));
  }

  times<T>(max: number, make: () => T): T[] {
    return Array.from({ length: this.upTo(max) }, make);
  }
}
