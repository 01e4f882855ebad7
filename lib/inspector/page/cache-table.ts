import type { CacheView, Overview } from '../protocol.js';
import { drawBars } from './chart.js';
import { fill, List, part } from './dom.js';
import { bypassesOf, callsOf, count, headline } from './format.js';
import type { Traffic } from './traffic.js';

/** A row leaves these to the drawer, since nearly every cache has the same. */
const ROUTINE_OPTIONS = ['policy', 'isolation', 'maxWait', 'store', 'name'];

/** One row for each cache, under the filter. */
export function cacheTable(
  traffic: Traffic,
  open: (cache: string) => void,
): (overview: Overview) => void {
  const filter = part(document, 'filter', HTMLInputElement);
  const empty = part(document, 'no-caches');
  const rows = new List(part(document, 'caches'), 'cache', ({ name }) => name, renderRow);
  let caches: readonly CacheView[] = [];

  function renderRow(row: HTMLElement, cache: CacheView): void {
    const { name, type, stats } = cache;
    const calls = count(callsOf(stats) + bypassesOf(stats));
    fill(row, { name, kind: type, brief: briefOf(cache), calls, ...headline(stats) });
    const gauge = part(row, 'gauge');
    gauge.style.setProperty('--share', String(stats.hitRatio));
    gauge.classList.toggle('unused', callsOf(stats) === 0);
    drawBars(part(row, 'trend'), traffic.of(name));
    // The name's button is the way in by keyboard, and its click arrives here too.
    row.onclick = () => open(name);
  }

  function render(): void {
    const wanted = filter.value.trim().toLowerCase();
    const shown = caches.filter(({ name, paths }) =>
      [name, ...paths].some((text) => text.toLowerCase().includes(wanted)),
    );
    rows.show(shown);
    empty.hidden = shown.length > 0;
    fill(document, {
      'caches-count': String(caches.length),
      'no-caches': wanted ? 'No cache has such a name.' : 'No caches yet. Add @Cached to a method.',
    });
  }

  filter.oninput = render;
  return (overview) => {
    caches = overview.caches.toSorted((a, b) => a.name.localeCompare(b.name));
    render();
  };
}

function briefOf({ paths, stores, options }: CacheView): string {
  const notable = Object.entries(options)
    .filter(([name]) => !ROUTINE_OPTIONS.includes(name))
    .map(([name, value]) => (value === 'set' ? name : `${name} ${value}`));
  return [...paths, stores.join(' + ') || 'per instance', ...notable].join(' · ');
}
