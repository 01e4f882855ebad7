import type { IncomingHttpHeaders } from 'node:http';
import type { CacheDefinition } from '../../core/settings.js';
import { hashKey } from '../../expiring-map/policies/hash.js';
import type { Key } from '../../keys/key.js';
import type { Controller, Handler } from './metadata.js';

/** A header is reported once it has caused this many misses, and one for every few hits. */
const MIN_MISSES = 20;
const MAX_HITS_PER_MISS = 4;

/* Clients choose the URLs, the headers and their values, so all that is kept of them is bounded. */
const MAX_URLS = 256;
const MAX_HEADERS = 64;
const MAX_VALUES = 64;
const MAX_REPORTS = 8;
const MAX_NAME_LENGTH = 100;

/** A header that keeps splitting a route's entries. */
export interface SplittingHeader {
  readonly name: string;
  readonly remedy: string;
}

/** A route's definition, which is how the inspector learns of its handler and of these headers. */
export interface RouteDefinition extends CacheDefinition {
  readonly route?: { readonly controller: Controller; readonly handler: Handler };
  readonly splittingHeaders?: readonly SplittingHeader[];
}

/**
 * Finds the headers that keep a route from hitting, such as a request id under an unknown name. A
 * miss is put down to a header if the URL has missed before with another value of it, and the value
 * is new. So a header with a few values, such as a language, is not reported. Only hashes are kept.
 */
export class SplittingHeaders {
  readonly found: SplittingHeader[] = [];
  /** For each URL, the headers of its last miss: from a name's hash to its value's hash. */
  private readonly lastMisses = new Map<number, Map<number, number>>();
  private readonly suspects = new Map<string, { misses: number; readonly values: Set<number> }>();

  constructor(
    /** The headers that the handler's parameters name, for which `ignoreHeaders` is no remedy. */
    private readonly named: readonly string[],
    private readonly hits: () => number,
    private readonly warn: (message: string) => void,
  ) {}

  /** Notes a miss, and the names of the headers that tell its entry from the URL's others. */
  add(url: Key, names: readonly string[], headers: IncomingHttpHeaders): void {
    if (this.found.length === MAX_REPORTS) return;
    const last = this.lastMisses.get(hashKey(url));
    const values = new Map<number, number>();
    for (const name of names.slice(0, MAX_HEADERS)) {
      const text = headers[name];
      if (typeof text !== 'string' || name.length > MAX_NAME_LENGTH) continue;
      const value = hashKey(text);
      values.set(hashKey(name), value);
      if (last === undefined || last.get(hashKey(name)) === value) continue;
      const misses = this.blame(name, value);
      if (misses >= MIN_MISSES && misses * MAX_HITS_PER_MISS >= this.hits()) this.report(name);
    }
    if (!last && this.lastMisses.size === MAX_URLS) this.lastMisses.clear();
    this.lastMisses.set(hashKey(url), values);
  }

  /** Returns how many misses the header has caused. */
  private blame(name: string, value: number): number {
    let suspect = this.suspects.get(name);
    if (suspect === undefined) {
      if (this.suspects.size === MAX_HEADERS) this.suspects.clear();
      this.suspects.set(name, (suspect = { misses: 0, values: new Set() }));
    }
    if (!suspect.values.has(value)) suspect.misses++;
    if (suspect.values.size < MAX_VALUES) suspect.values.add(value);
    return suspect.misses;
  }

  private report(name: string): void {
    if (this.found.length === MAX_REPORTS || this.found.some((one) => one.name === name)) return;
    const remedy = this.named.includes(name)
      ? 'A parameter of the handler names it. Remove that parameter, or mark the route with @NoCache().'
      : 'If no response depends on it, add it to "http.ignoreHeaders" in CacheModule. If it says ' +
        'who is asking, do not ignore it: say "perUser" or "sameForAllUsers" in @CacheResponse.';
    this.found.push({ name, remedy });
    this.warn(
      `the request header "${name}" keeps having new values, and each is a miss. ${remedy}`,
    );
  }
}
