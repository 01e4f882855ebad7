import { Logger } from '@nestjs/common';
import { isWatched } from '../core/audit/audit-watch.js';
import { prepareForBackgroundRuns } from '../core/background/own-context.js';
import { Engine } from '../core/engine.js';
import type { CacheEvent } from '../core/observing/events.js';
import { singleLineLog } from '../core/observing/log.js';
import { Monitor } from '../core/observing/monitor.js';
import { OpenStore } from '../core/open-store.js';
import type { StoreRecipe } from '../core/store.js';
import { userTags } from '../core/tags.js';
import { memoryStore, MemoryStore } from '../stores/memory/memory-store.js';
import { HTTP_EXCEPTIONS } from './http-exceptions.js';
import type { CheckedModuleOptions } from './module-options.js';
import { startFollower } from './start-follower.js';

export const logger = singleLineLog(new Logger('Cache'));

/** Opens one application's stores, and the engine over them. */
export async function openEngine(
  options: CheckedModuleOptions,
  otherEngines: () => readonly Engine[],
): Promise<Engine> {
  const { store, stores, classes = [], codecs = [], ...rest } = options;
  const {
    enabled = true,
    follow = [],
    cascade = follow.length > 0,
    readableKeys = false,
    classKeys,
    debug,
    bypass,
    http: _http,
    isGlobal: _isGlobal,
    audit,
    ...stated
  } = rest;
  const defaults = { ...stated, ...auditDefault(audit) };
  const monitor = new Monitor(logger);
  if (debug) monitor.listen((event) => monitor.log.debug(describe(event, readableKeys)));

  const following = await startFollower(follow, monitor);
  const { follower } = following;

  const opened = new Map<string, OpenStore>();
  const open = async (name: string, recipe: StoreRecipe): Promise<OpenStore> => {
    const warn = (message: string): void => monitor.warnOnce(message);
    const one = new OpenStore(
      name,
      await recipe.open({ name, classes: [...HTTP_EXCEPTIONS, ...classes], codecs, warn }),
      monitor,
      enabled,
    );
    opened.set(name, one);
    return one;
  };
  try {
    const main = await open('default', store ?? memoryStore());
    opened.set('memory', main.kind === 'memory' ? main : await open('memory', memoryStore()));
    for (const [name, recipe] of Object.entries(stores ?? {})) await open(name, recipe);
  } catch (error) {
    await follower?.close();
    await Promise.all([...opened.values()].map((one) => one.close()));
    throw error;
  }
  const settings = { enabled, bypass, cascade, follower, readableKeys, classKeys, defaults };
  const engine = new Engine(settings, opened, monitor, otherEngines);
  prepareForBackgroundRuns(defaults);
  await following.connect(engine);
  return engine;
}

/**
 * The engine for static methods and for instances that belong to no application. It cannot tell which
 * application a call is for, so it bypasses the cache whenever any of them would.
 */
export function standaloneEngine(openEngines: () => readonly Engine[]): Engine {
  const all = openEngines().map((engine) => engine.settings);
  const bypasses = all.flatMap(({ bypass }) => bypass ?? []);
  const monitor = new Monitor(logger);
  const store = new MemoryStore({ warn: (message) => monitor.warnOnce(message) });
  const memory = new OpenStore('memory', store, monitor);
  const settings = {
    enabled: all.every(({ enabled }) => enabled),
    bypass: bypasses.length > 0 ? () => bypasses.some((bypass) => bypass()) : undefined,
    cascade: all.some(({ cascade }) => cascade),
    follower: all.find(({ follower }) => follower)?.follower,
    readableKeys: false,
    // With several applications, a call could get the key that another one has stated.
    classKeys: all.length === 1 ? all[0].classKeys : undefined,
    defaults: {
      ...(all.some(({ defaults }) => defaults.partition) && { partition: () => undefined }),
      ...auditDefault(Math.max(0, ...all.map(({ defaults }) => defaults.audit ?? 0))),
    },
  };
  const stores = new Map(['default', 'memory'].map((name) => [name, memory]));
  return new Engine(settings, stores, monitor, openEngines);
}

/** Zero is left out, since it stands for a cache's own `audit: false`, which says more than "off". */
function auditDefault(share: number | undefined): { audit?: number } {
  return isWatched() ? { audit: 1 } : share ? { audit: share } : {};
}

/** The line that `debug` logs. A tag is usually made of arguments, so it is as secret as they are. */
function describe(event: CacheEvent, readable: boolean): string {
  const words: string[] = [event.type];
  if ('store' in event) words.push(event.store);
  if ('cache' in event && event.cache) words.push(event.cache);
  if ('key' in event && event.key) words.push(event.key);
  if ('tags' in event && event.tags) words.push('tags', ...(readable ? userTags(event.tags) : []));
  if ('reason' in event) words.push(`(${event.reason})`);
  if ('path' in event && event.path) words.push(`(${event.path})`);
  if ('duration' in event) words.push(`(${event.duration.toFixed(1)} ms)`);
  return words.join(' ');
}
