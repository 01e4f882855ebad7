import { idOf, type MissCause } from '../../core/observing/miss-causes.js';
import { fill, List, part } from './dom.js';
import { write } from './findings.js';
import { count } from './format.js';

/** By reason, or by cause where there is none. */
const TEXTS: Partial<Record<string, string>> = {
  first: 'First load of its key in this process',
  expired: 'Expired',
  evicted: 'Evicted',
  write: 'Invalidated by a write',
  'pending-write': 'Out of use while a write was under way',
  tag: 'Invalidated by a tag or a path',
  key: 'Invalidated by its key',
  clear: 'Invalidated with the whole cache',
  cascade: 'Invalidated with an entry that it was built on',
  failed: 'Not stored: the last load failed',
  'left-out': 'Not stored: its options or the result itself forbade it',
  'still-loading': 'Not stored yet: an earlier load was still running',
  'not-set': 'Not stored: nothing was set since the last miss',
  'not-taken': 'Not stored: the store did not take it',
  'store-unavailable': 'The store was unavailable',
  overtaken: 'Not stored: a write came during the last load',
  forgotten: 'Not known: this process no longer remembers the key',
  elsewhere: 'Not known: another process or the store itself dropped it',
};

/** A section that lists causes with their shares, and is hidden without any. */
export function causesSection(section: HTMLElement): (causes: readonly MissCause[]) => void {
  let total = 0;
  const list = new List<MissCause>(part(section, 'causes'), 'cause', idOf, (item, cause) => {
    fill(item, { count: count(cause.count), statement: cause.statement ?? '' });
    write(part(item, 'text'), textOf(cause));
    part(item, 'share').style.setProperty('--share', String(cause.count / total));
  });
  return (causes) => {
    total = causes.reduce((sum, cause) => sum + cause.count, 0);
    list.show(causes);
    section.hidden = causes.length === 0;
  };
}

/** A section that lists counts by reason, and is hidden without any. */
export function countsSection(
  section: HTMLElement,
): (counts: Readonly<Partial<Record<string, number>>>) => void {
  const list = definitions(part(section, 'counts'));
  return (counts) => {
    const entries = Object.entries(counts).sort(([, a = 0], [, b = 0]) => b - a);
    list.show(entries.map(([reason, times]) => [reason, count(times)]));
    section.hidden = entries.length === 0;
  };
}

export function definitions(container: HTMLElement): List<[string, string]> {
  return new List(
    container,
    'fact',
    ([term]) => term,
    (element, [term, value]) => fill(element, { term, value }),
  );
}

function textOf({ cause, reason, table, cache }: MissCause): string {
  const text = TEXTS[reason ?? cause] ?? `Not stored: "${reason}"`;
  if (table !== undefined) return `${text} to ${table}`;
  return cache === undefined ? text : `${text}, of ${cache}`;
}
