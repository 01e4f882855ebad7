interface Member {
  readonly bytes: number;
  evict(): boolean;
}

/** A limit in bytes on several caches together. The largest pays, so a flood evicts itself. */
export class Budget {
  readonly members: Member[] = [];

  constructor(readonly bytes: number) {}

  enforce(): void {
    while (this.members.reduce((total, member) => total + member.bytes, 0) > this.bytes) {
      const largest = this.members.reduce((a, b) => (b.bytes > a.bytes ? b : a));
      if (!largest.evict()) return;
    }
  }
}
