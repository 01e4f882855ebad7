import { invalidValue } from '../util/check-options.js';
import { Dependencies } from './dependencies.js';

/**
 * Inside a load, gives its entry these tags. With `cascade` or `follow`, the entries that are built on
 * that one get them too. Outside a load it does nothing, so a client library can always call it.
 *
 * @example
 * async fetchRates() {
 *   dependsOn('rates');
 *   return this.http.get('/rates');
 * }
 * // Later, wherever the rates change:
 * await cache.invalidateTags('rates');
 */
export function dependsOn(...tags: readonly string[]): void {
  for (const tag of tags) {
    if (typeof tag !== 'string') throw invalidValue('dependsOn: each tag', 'a string', tag);
  }
  Dependencies.declare(tags);
}
