import type { Overview, StoreView } from '../protocol.js';
import { drawChart } from './chart.js';
import { fill, List, part } from './dom.js';
import { findingsList } from './findings.js';
import { callsOf, count, duration, headline } from './format.js';
import type { Traffic } from './traffic.js';

/** The top of the page: the process, its stores, the totals and the findings. */
export function summary(
  traffic: Traffic,
  open: (cache: string) => void,
): (overview: Overview) => void {
  const section = part(document, 'summary');
  const findings = findingsList(part(document, 'findings'), open);
  const stores = new List(part(document, 'stores'), 'store', ({ name }) => name, renderStore);

  return (overview) => {
    const { host, pid, uptime } = overview.process;
    const { total } = overview;
    fill(document, {
      process: `Figures of this process only · ${host}, pid ${pid} · up ${duration(uptime)}`,
      'findings-count': String(overview.findings.length),
    });
    fill(section, {
      ...headline(total),
      'ratio-note': `of ${count(callsOf(total))} calls`,
      'load-note': `over ${count(total.loads)} loads`,
      'size-note': `${count(total.evictions)} evicted`,
    });
    drawChart(part(section, 'figure'), traffic.total);
    stores.show(overview.stores);
    findings.show(overview.findings);
    part(document, 'no-findings').hidden = overview.findings.length > 0;
  };
}

function renderStore(pill: HTMLElement, { name, kind, status }: StoreView): void {
  fill(pill, { name, state: name === kind ? status : `${kind} · ${status}` });
  pill.classList.toggle('down', status === 'down');
}
