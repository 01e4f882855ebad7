import { hostname } from 'node:os';
import {
  BadRequestException,
  ForbiddenException,
  NotFoundException,
  ServiceUnavailableException,
} from '@nestjs/common';
import { type Engine, type NamedCaches, statsOf } from '../core/engine.js';
import { CacheUnavailableError } from '../core/errors.js';
import { sumCauses } from '../core/observing/miss-causes.js';
import { cacheTag } from '../core/tags.js';
import { standaloneEngines } from '../module/binding/host-registry.js';
import { budgetEvictions } from '../stores/memory/default-budget.js';
import { now } from '../time/clock.js';
import { all, type Awaitable } from '../util/awaitable.js';
import type { Parameters } from './access/request.js';
import { typeName } from '../values/prototypes.js';
import { StoredError } from '../values/stored-error.js';
import type { InspectorSettings } from './options.js';
import type {
  EntriesPage,
  Finding,
  InvalidatedView,
  Overview,
  StoreView,
  ValueView,
} from './protocol.js';
import { browse } from './report/browse.js';
import { budgetFindings, findingsOf, generalFindings, headerFindings } from './report/findings.js';
import { Labels } from './report/labels.js';
import { MissSample } from './report/miss-sample.js';
import { optionsText } from './report/options-text.js';
import type { RoutePaths } from './report/route-paths.js';
import { tableViews } from './report/tables.js';
import { valueText } from './report/value-text.js';
import { wideFindings } from './report/wide-findings.js';

/** Answers the page's questions about one application, and carries out its actions. */
export class Inspector {
  private readonly startedAt = now();
  private readonly labels: Labels;
  private readonly samples = new Map<NamedCaches, MissSample>();

  constructor(
    private readonly engine: Engine,
    private readonly paths: RoutePaths,
    private readonly settings: Pick<InspectorSettings, 'showKeys' | 'showValues'>,
  ) {
    this.labels = new Labels(settings.showKeys);
    engine.settings.follower?.trackTables();
    engine.monitor.onMiss = (name, key) => {
      const named = engine.cachesByName.get(name);
      if (named) this.sampleOf(named).add(key);
    };
  }

  async overview(): Promise<Overview> {
    const stores = await this.stores();
    const findings: Finding[] = [
      ...generalFindings(stores, this.engine.settings.enabled),
      ...budgetFindings(),
    ];
    const caches = [...this.cachesByName()].map(([name, named]) => {
      const { definition, reporter } = named;
      const stats = statsOf(named);
      const misses = this.samples.get(named)?.summary();
      const headers = headerFindings(definition);
      const evidence = {
        stats,
        misses,
        headers,
        wide: wideFindings(definition.name, reporter.missCounts, stats),
        evictedByBudget: budgetEvictions.get(definition.name) ?? 0,
        options: definition.options,
        warnings: reporter.warnings,
        mismatchPaths: reporter.mismatchPaths,
      };
      findings.push(...findingsOf(evidence, this.settings).map((one) => ({ ...one, cache: name })));
      const stores = named.caches.map(({ store }) => store.name);
      // The caches of single instances are not listed, and are in memory.
      const isInMemory =
        stores.length === 0 ||
        named.caches.some(({ store }) => !store.shared || store.hasLocalCopies);
      const options = optionsText(definition, isInMemory);
      const paths = this.paths.of(definition);
      const shown = statsOf(named, true);
      const followed = this.engine.settings.follower?.tablesOf(definition.name) ?? [];
      const tables = tableViews(followed, shown.missCauses);
      return { name, type: definition.type, paths, stores, options, stats: shown, tables };
    });
    const { caches: _caches, ...total } = this.engine.stats();
    return {
      process: { host: hostname(), pid: process.pid, uptime: now() - this.startedAt },
      showsKeys: this.settings.showKeys,
      showsValues: this.settings.showValues,
      cascades: this.engine.settings.cascade,
      total,
      ...{ stores, caches, findings },
    };
  }

  entries({ cache, search = '', cursor }: Parameters): Promise<EntriesPage> {
    return fromStore(() => browse(this.named(cache).caches, this.labels, search, cursor));
  }

  invalidated({ cache }: Parameters): InvalidatedView {
    const { caches } = this.named(cache);
    return {
      causes: sumCauses(caches.flatMap(({ writer }) => writer.history.invalidatedEntries())),
    };
  }

  async value({ cache, keyRef = '' }: Parameters): Promise<ValueView> {
    if (!this.settings.showValues) {
      throw new ForbiddenException('Values are hidden. To see them, say "showValues: true".');
    }
    const key = this.labels.keyOf(keyRef);
    for (const { storage, definition } of this.named(cache).caches) {
      const entry = await storage.read(key);
      if (entry?.value instanceof StoredError)
        return { text: `Throws ${typeName(Object(entry.value.error) as object)}` };
      if (entry) return { text: valueText(entry.value, definition.type === 'route') };
    }
    throw new NotFoundException('The entry is gone, or this process cannot read it yet.');
  }

  invalidate({ cache, keyRef, tag, tagRef }: Parameters): Promise<void> {
    return fromStore(() => {
      if (tag !== undefined) return this.engine.invalidateTags([tag]);
      if (tagRef !== undefined) return this.engine.invalidateTags([this.labels.tagOf(tagRef)]);
      const { caches, definition } = this.named(cache);
      if (keyRef !== undefined) {
        const key = this.labels.keyOf(keyRef);
        return all(caches.map((one) => one.writer.invalidate(key)));
      }
      // Instances' own caches are not listed, and are reached by this tag.
      if (caches.length === 0) return this.engine.invalidateTags([cacheTag(definition.name)]);
      return all(caches.map((one) => one.writer.clear()));
    });
  }

  private stores(): Promise<StoreView[]> {
    return Promise.all(
      this.engine.stores.map(async (store) => {
        const { error, ...health } = await store.health();
        return { name: store.name, ...health, ...(this.settings.showKeys && { error }) };
      }),
    );
  }

  /** With those of static methods and of instances made with `new`, which belong to no application. */
  private cachesByName(): Map<string, NamedCaches> {
    const cachesByName = new Map(this.engine.cachesByName);
    for (const [name, named] of standaloneEngines().flatMap((one) => [...one.cachesByName])) {
      cachesByName.set(cachesByName.has(name) ? `${name} (outside Nest)` : name, named);
    }
    return cachesByName;
  }

  private named(name: string | undefined): NamedCaches {
    if (name === undefined) throw new BadRequestException('The request names no cache.');
    const named = this.cachesByName().get(name);
    if (named === undefined) throw new NotFoundException('This process has no such cache.');
    return named;
  }

  private sampleOf(named: NamedCaches): MissSample {
    let sample = this.samples.get(named);
    if (sample === undefined) {
      const { ttl } = named.definition.options;
      this.samples.set(named, (sample = new MissSample(typeof ttl === 'number' ? ttl : Infinity)));
    }
    return sample;
  }
}

/** The store's own message is left out, since it may quote a key. */
async function fromStore<T>(work: () => Awaitable<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof CacheUnavailableError)) throw error;
    throw new ServiceUnavailableException(
      `The store "${error.store}" is unavailable. Invalidations are applied when it is back.`,
    );
  }
}
