import type { Overview, StoreView } from '../protocol.js';
import { countsSection } from './causes.js';
import { drawChart } from './chart.js';
import { fill, List, part } from './dom.js';
import { findingsList } from './findings.js';
import { bypassesOf, callsOf, count, duration, headline } from './format.js';
import { type Group, groupOf, GROUPS, totalOf } from './totals.js';
import type { Traffic } from './traffic.js';

/** A hit ratio is green from here on. Below it, the findings look for a cause. */
const GOOD_RATIO = 0.8;

/** The top of the page: the process, its stores, the totals and the findings. */
export function summary(
  traffic: Traffic,
  open: (cache: string) => void,
): (overview: Overview) => void {
  const section = part(document, 'summary');
  const findings = findingsList(part(document, 'findings'), open);
  const stores = new List(part(document, 'stores'), 'store', ({ name }) => name, renderStore);
  const showWidenings = countsSection(part(document, 'widenings'));

  let chosen: Group | undefined;

  function showTotals(overview: Overview): void {
    const present = GROUPS.filter((one) => overview.caches.some((cache) => groupOf(cache) === one));
    const used = present.filter((one) => callsOf(totalOf(overview, one)) > 0);
    const group = chosen ?? used.at(0) ?? present.at(0) ?? 'methods';
    for (const one of GROUPS) {
      const button = part(section, one);
      button.hidden = present.length < 2 && chosen === undefined;
      button.ariaPressed = String(one === group);
      button.onclick = () => {
        chosen = one;
        showTotals(overview);
      };
    }
    const total = totalOf(overview, group);
    const [calls, bypassed] = [callsOf(total), bypassesOf(total)];
    const noun = (group === 'routes' ? 'request' : 'call') + (calls === 1 ? '' : 's');
    fill(section, {
      ...headline(total),
      group: group === 'routes' ? 'Requests to cached routes' : 'Calls of cached methods',
      'ratio-note': `of ${count(calls)} ${noun}`,
      'bypass-note': bypassed > 0 ? `${count(bypassed)} more bypassed` : '',
      'load-note': `over ${count(total.loads)} loads`,
      'size-note': `${count(total.evictions)} evicted`,
    });
    part(section, 'ratio').classList.toggle('accent', total.hitRatio >= GOOD_RATIO);
    drawChart(part(section, 'figure'), traffic.totals[group]);
  }

  return (overview) => {
    const { host, pid, uptime } = overview.process;
    fill(document, {
      process: `Figures of this process only · ${host}, pid ${pid} · up ${duration(uptime)}`,
      'findings-count': String(overview.findings.length),
    });
    showTotals(overview);
    showWidenings(overview.total.widenings);
    stores.show(overview.stores);
    findings.show(overview.findings);
    part(document, 'no-findings').hidden = overview.findings.length > 0;
  };
}

function renderStore(pill: HTMLElement, { name, kind, status }: StoreView): void {
  fill(pill, { name, state: name === kind ? status : `${kind} · ${status}` });
  pill.classList.toggle('down', status === 'down');
}
