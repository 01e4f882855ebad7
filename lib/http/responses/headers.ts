import type { IncomingHttpHeaders, OutgoingHttpHeader, OutgoingHttpHeaders } from 'node:http';
import type { Reply } from '../platforms/reply.js';
import type { HeaderChange } from './stored-response.js';

/** Headers about one request or one connection, whoever sets them. */
const NEVER_REPLAYED = new RegExp(
  '^(access-control-.*|(.*-)?(request|correlation|trace)-?id|trace(parent|state|response)|' +
    'server-timing|x-response-time|date|connection|keep-alive|transfer-encoding|content-length|' +
    'te|upgrade|proxy-(connection|authenticate|authentication-info|authorization))$',
);

const NONE: readonly string[] = [];

/** The members of a header that is a list, in lower case. */
export function membersOf(value: OutgoingHttpHeader | undefined): readonly string[] {
  if (value === undefined) return NONE;
  return String(value)
    .toLowerCase()
    .split(',')
    .map((member) => member.trim())
    .filter(Boolean);
}

/** What in a response's headers forbids giving it to another request (RFC 9111, 3 and 4.1). */
export function headerThatForbidsStoring(
  headers: OutgoingHttpHeaders,
  isPerUser: boolean,
): string | undefined {
  if (headers['set-cookie'] !== undefined) return 'set-cookie';
  if (membersOf(headers.vary).includes('*')) return 'vary';
  if (headers['cache-control'] === undefined) return undefined;
  return membersOf(headers['cache-control'])
    .map((directive) => directive.split('=')[0])
    .find(
      (name) => name === 'no-store' || name === 'no-cache' || (name === 'private' && !isPerUser),
    );
}

/** A CORS header that the handler set. A browser will miss it on a hit. */
export function corsHeaderBetween(
  before: OutgoingHttpHeaders,
  after: OutgoingHttpHeaders,
): string | undefined {
  return Object.keys(after).find(
    (name) => name.startsWith('access-control-') && String(after[name]) !== String(before[name]),
  );
}

export function changesBetween(
  before: OutgoingHttpHeaders,
  after: OutgoingHttpHeaders,
): HeaderChange[] {
  const names = new Set([...Object.keys(before), ...Object.keys(after)]);
  // These are meant for one connection too (RFC 9111, 3.1).
  for (const name of membersOf(after.connection)) names.delete(name);
  return [...names].flatMap((name): HeaderChange[] => {
    const value = after[name];
    if (NEVER_REPLAYED.test(name)) return [];
    if (value === undefined) return before[name] === undefined ? [] : [['remove', name]];
    const [old, now] = [linesOf(before[name]), linesOf(value)];
    const isKept = old.length > 0 && old.every((line, index) => line === now[index]);
    if (!isKept) return [['set', name, value]];
    return now.length > old.length ? [['append', name, now.slice(old.length)]] : [];
  });
}

export function replay(reply: Reply, changes: readonly HeaderChange[]): void {
  for (const [action, name, value] of changes) {
    if (action === 'remove') reply.remove(name);
    else if (action === 'append') reply.set(name, [...linesOf(reply.header(name)), ...value]);
    else reply.set(name, Array.isArray(value) ? [...value] : value);
  }
}

export function addVary(reply: Reply, names: readonly string[]): void {
  const current = reply.header('vary');
  const members = membersOf(current);
  const missing = names.filter((name) => !members.includes(name));
  if (missing.length > 0) reply.set('vary', [...linesOf(current), ...missing].join(', '));
}

export function markPrivate(reply: Reply): void {
  const others = membersOf(reply.header('cache-control')).filter(
    (directive) => !/^(public|private|s-maxage=.*)$/.test(directive),
  );
  reply.set('cache-control', ['private', ...others].join(', '));
}

/** Whether the client holds this response already (RFC 9110, 13.1.2 and 13.1.3). */
export function isNotModified(request: IncomingHttpHeaders, reply: Reply): boolean {
  const { 'if-none-match': tags, 'if-modified-since': since } = request;
  if (tags === undefined) {
    return (
      since !== undefined && Date.parse(String(reply.header('last-modified'))) <= Date.parse(since)
    );
  }
  if (tags.trim() === '*') return true;
  const etag = reply.header('etag');
  const opaque = (tag: string): string => tag.replace(/^W\//, '');
  const listed = tags.match(/(W\/)?"[^"]*"|[^\s,]+/g) ?? NONE;
  return etag !== undefined && listed.some((tag) => opaque(tag) === opaque(String(etag)));
}

function linesOf(value: OutgoingHttpHeader | undefined): string[] {
  return value === undefined ? [] : [value].flat().map(String);
}
