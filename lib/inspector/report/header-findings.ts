import type { RouteDefinition } from '../../http/routes/splitting-headers.js';
import type { Finding } from '../protocol.js';

/** The request headers that keep a route from hitting. */
export function headerFindings({ splittingHeaders = [] }: RouteDefinition): Finding[] {
  return splittingHeaders.map(({ name, remedy }) => ({
    problem: `The request header "${name}" keeps splitting its entries: each new value is a miss.`,
    remedy,
  }));
}
