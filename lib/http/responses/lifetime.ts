import type { OutgoingHttpHeader, OutgoingHttpHeaders } from 'node:http';

/** A directive of `Cache-Control`. A quoted value may hold commas, and what looks like a directive. */
const DIRECTIVE = /([^\s,=]+)(?:=("(?:[^"\\]|\\.)*"|[^,]*))?/g;

/** The three forms of a date (RFC 9110, 5.6.7). `Date.parse` alone would take "3000" for one. */
const HTTP_DATES = [
  /^[a-z]{3}, \d\d [a-z]{3} \d{4} \d\d:\d\d:\d\d GMT$/i,
  /^[a-z]{3,6}day, \d\d-[a-z]{3}-\d\d \d\d:\d\d:\d\d GMT$/i,
  /^[a-z]{3} [a-z]{3} [ \d]\d \d\d:\d\d:\d\d \d{4}$/i,
];

/**
 * How much longer a response says that it is fresh, in milliseconds. One that says so in a malformed
 * way is stale (RFC 9111, 4.2.1, 4.2.3 and 5.3).
 */
export function lifetimeIn(headers: OutgoingHttpHeaders, now: number): number {
  const date = timeOf(headers.date) ?? now;
  const control = String(headers['cache-control']);
  let lifetime = durationIn(control, 's-maxage') ?? durationIn(control, 'max-age');
  if (lifetime === undefined) {
    if (headers.expires === undefined) return Infinity;
    lifetime = (timeOf(headers.expires) ?? -Infinity) - date;
  }
  return Math.max(0, lifetime - Math.max(secondsOfAge(headers.age) * 1000, now - date));
}

/** Of a list, the first member counts. A malformed one is ignored (RFC 9111, 5.1). */
export function secondsOfAge(age: OutgoingHttpHeader | undefined): number {
  if (age === undefined) return 0;
  const first = String(age).split(',')[0].trim();
  // The limit is that of RFC 9111, 1.2.2.
  return /^\d+$/.test(first) ? Math.min(Number(first), 2 ** 31) : 0;
}

/** In milliseconds. Of a directive that is given twice, the shorter one counts. */
function durationIn(control: string, directive: string): number | undefined {
  const seconds = [...control.matchAll(DIRECTIVE)]
    .filter(([, name]) => name.toLowerCase() === directive)
    .map(([, , value = '']) => Number(/^("?)(\d+)\1\s*$/.exec(value)?.[2] ?? 0));
  return seconds.length === 0 ? undefined : Math.min(...seconds) * 1000;
}

function timeOf(header: OutgoingHttpHeader | undefined): number | undefined {
  const text = String(header).trim();
  if (!HTTP_DATES.some((form) => form.test(text))) return undefined;
  // The last form names no zone, and would be read as local time.
  const time = Date.parse(/GMT$/i.test(text) ? text : `${text} GMT`);
  return Number.isNaN(time) ? undefined : time;
}
