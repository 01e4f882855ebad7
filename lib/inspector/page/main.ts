import { api } from './api.js';
import { cacheTable } from './cache-table.js';
import { confirmed } from './confirm.js';
import { fill, part, report } from './dom.js';
import { Drawer } from './drawer.js';
import { summary } from './summary.js';
import { Traffic } from './traffic.js';

const INTERVAL = 1000;

const traffic = new Traffic();
const drawer = new Drawer(traffic);
const open = (cache: string): void => drawer.open(cache);
const views = [summary(traffic, open), cacheTable(traffic, open)];
let isPaused = false;

async function refresh(): Promise<void> {
  try {
    const overview = await api.overview();
    const isSameProcess = traffic.add(overview);
    for (const show of views) show(overview);
    drawer.update(overview);
    const changed = 'Another process answered: the application restarted, or has several.';
    fill(document, { alert: isSameProcess ? '' : changed });
  } catch (error) {
    fill(document, { alert: `${(error as Error).message} The figures below are not current.` });
  }
}

async function poll(): Promise<void> {
  const due = performance.now() + INTERVAL;
  if (!isPaused && !document.hidden) await refresh();
  setTimeout(() => void poll(), due - performance.now());
}

async function invalidateTag(tag: string): Promise<void> {
  if (!(await confirmed(`Invalidate everything tagged ${tag}?`))) return;
  await report(part(document, 'tag-status'), async () => {
    await api.invalidate({ tag });
    return `Invalidated everything tagged ${tag}.`;
  });
}

part(document, 'pause').onclick = () => {
  isPaused = !isPaused;
  fill(document, { pause: isPaused ? 'Resume' : 'Pause' });
};

part(document, 'tag-form').onsubmit = (event) => {
  event.preventDefault();
  void invalidateTag(part(document, 'tag', HTMLInputElement).value);
};

void poll();
