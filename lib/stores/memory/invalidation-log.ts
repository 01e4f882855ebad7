/**
 * When each tag or key was last invalidated, within a bound. Past the bound it forgets the older
 * half, and answers for anything older than what it forgot that it may have been invalidated.
 */
export class InvalidationLog<Name> {
  private recent = new Map<Name, number>();
  private older = new Map<Name, number>();
  /** The latest position in `recent`, in `older`, and among the forgotten. */
  private recentEnd = 0;
  private olderEnd = 0;
  private floor = 0;

  constructor(private readonly capacity: number) {}

  record(name: Name, position: number): void {
    if (this.recent.size >= this.capacity / 2) {
      this.floor = this.olderEnd;
      this.older = this.recent;
      this.olderEnd = this.recentEnd;
      this.recent = new Map();
    }
    this.recent.set(name, position);
    this.recentEnd = position;
  }

  changedSince(name: Name, position: number): boolean {
    return (this.recent.get(name) ?? this.older.get(name) ?? this.floor) > position;
  }
}
