/** The entries under one limit, oldest written first, each with what it counts for. */
export class Ledger {
  private readonly weights = new Map<string, number>();
  private total = 0;

  add(id: string, weight: number): void {
    this.delete(id);
    this.weights.set(id, weight);
    this.total += weight;
  }

  delete(id: string): void {
    this.total -= this.weights.get(id) ?? 0;
    this.weights.delete(id);
  }

  /** The oldest entries, as many as must go for the rest to fit. */
  beyond(capacity: number): string[] {
    const ids: string[] = [];
    let left = this.total;
    for (const [id, weight] of this.weights) {
      if (left <= capacity) break;
      ids.push(id);
      left -= weight;
    }
    return ids;
  }
}
