/**
 * A map for keys that come and go one at a time, as those of running loads do. V8 rebuilds the
 * table of a `Map` every few deletions, which would be the largest cost of a miss. So the first
 * entry is kept in two fields, and only further ones go into a `Map`.
 */
export class MostlyEmptyMap<K, V extends object> {
  private key: K | undefined;
  private value: V | undefined;
  private others: Map<K, V> | undefined;

  get(key: K): V | undefined {
    return this.holds(key) ? this.value : this.others?.get(key);
  }

  set(key: K, value: V): void {
    if (this.holds(key) || (this.value === undefined && !this.others?.has(key))) {
      this.key = key;
      this.value = value;
    } else {
      (this.others ??= new Map()).set(key, value);
    }
  }

  delete(key: K): void {
    if (this.holds(key)) this.key = this.value = undefined;
    else this.others?.delete(key);
  }

  clear(): void {
    this.key = this.value = this.others = undefined;
  }

  private holds(key: K): boolean {
    return this.value !== undefined && Object.is(this.key, key);
  }
}
