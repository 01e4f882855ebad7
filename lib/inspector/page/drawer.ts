import type { CacheStats } from '../../core/observing/stats.js';
import type { CacheView, Overview, TableView } from '../protocol.js';
import { api } from './api.js';
import { causesSection, countsSection, definitions } from './causes.js';
import { drawChart } from './chart.js';
import { fill, part } from './dom.js';
import { EntryBrowser } from './entry-browser.js';
import { findingsList } from './findings.js';
import { bypassesOf, count, duration, headline } from './format.js';
import type { Traffic } from './traffic.js';

const TYPES = { method: 'A method', route: 'A route', entries: 'Plain entries' };

/** Everything about one cache, beside the page. */
export class Drawer {
  private readonly dialog = part(document, 'drawer', HTMLDialogElement);
  private readonly findings = findingsList(part(this.dialog, 'own-findings'));
  private readonly facts = definitions(part(this.dialog, 'facts'));
  private readonly options = definitions(part(this.dialog, 'options'));
  private readonly tables = definitions(part(this.dialog, 'tables'));
  private readonly showMisses = causesSection(part(this.dialog, 'missed'));
  private readonly showInvalidated = causesSection(part(this.dialog, 'waiting'));
  private readonly showRefusals = countsSection(part(this.dialog, 'refused'));
  private readonly browser = new EntryBrowser(this.dialog);
  private overview: Overview | undefined;
  private name: string | undefined;

  constructor(private readonly traffic: Traffic) {
    const { dialog } = this;
    part(dialog, 'close').onclick = () => dialog.close();
    // The sheet fills the dialog, so only the backdrop is the dialog itself.
    dialog.onclick = ({ target }) => {
      if (target === dialog) dialog.close();
    };
  }

  open(name: string): void {
    this.name = name;
    this.showInvalidated([]);
    this.dialog.showModal();
    this.dialog.scrollTop = 0;
    const cache = this.render();
    if (cache && this.overview) this.browser.open(cache, this.overview);
  }

  update(overview: Overview): void {
    this.overview = overview;
    if (this.dialog.open && this.render()) this.browser.refresh();
  }

  private render(): CacheView | undefined {
    const { dialog, overview } = this;
    const cache = overview?.caches.find(({ name }) => name === this.name);
    if (!overview || !cache) return undefined;
    const { name, type, paths, stores } = cache;
    const at = paths.length > 0 ? ` at ${paths.join(' and ')}` : '';
    const place = stores.length > 0 ? `the store “${stores.join('” and “')}”` : 'each instance';
    fill(dialog, { name, about: `${TYPES[type]}${at}, cached in ${place}` });
    this.findings.show(overview.findings.filter((finding) => finding.cache === name));
    drawChart(part(dialog, 'figure'), this.traffic.of(name));
    this.facts.show(Object.entries(factsOf(cache.stats)));
    this.options.show(Object.entries(cache.options));
    this.tables.show(
      cache.tables.map((table, index) => [table.name, tableText(table, index === 0)]),
    );
    part(dialog, 'follows').hidden = cache.tables.length === 0;
    this.showMisses(cache.stats.missCauses);
    this.showRefusals(cache.stats.refusals);
    void this.readInvalidated(name);
    return cache;
  }

  /** If the application does not answer, the page says so for the overview. */
  private async readInvalidated(name: string): Promise<void> {
    const view = await api.invalidated(name).catch(() => undefined);
    if (view && name === this.name) this.showInvalidated(view.causes);
  }
}

function tableText({ byRow, reloads }: TableView, isCostliest: boolean): string {
  const how = byRow ? 'By row' : 'The whole table';
  if (reloads === 0) return how;
  const cost = `${count(reloads)} ${reloads === 1 ? 'hit' : 'hits'}`;
  return `${how}. Its writes have cost ${cost}${isCostliest ? ', the most of any table' : ''}`;
}

function factsOf(stats: CacheStats): Record<string, string> {
  const { ratio, saved, load, size } = headline(stats);
  return {
    'Hit ratio': ratio,
    Hits: count(stats.hits),
    Misses: count(stats.misses),
    'Stale answers': count(stats.stale),
    'Shared loads': count(stats.shared),
    'Time saved': saved,
    'Mean load': load,
    'Slowest load': duration(stats.maxLoadTime),
    'Failed loads': count(stats.loadFailures),
    Bypassed: count(bypassesOf(stats)),
    Entries: size,
    Evictions: count(stats.evictions),
    'Direct invalidations': count(stats.invalidations),
    'Store errors': count(stats.storeErrors),
  };
}
