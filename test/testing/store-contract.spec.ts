import { describe, expect, it } from '@jest/globals';
import { Keyv } from 'keyv';
import type { CacheSpec, Store, StoreCache, StoreRecipe } from '../../lib/core/store.js';
import { keyvStore } from '../../lib/stores/keyv/index.js';
import { memoryStore } from '../../lib/stores/memory/memory-store.js';
import { storeContract } from '../../lib/testing/index.js';

interface Fault {
  readonly store?: Partial<Store>;
  readonly spec?: Partial<CacheSpec>;
  readonly cache?: (sound: StoreCache) => Partial<StoreCache>;
}

function overlay<T extends object>(sound: T, changes: Partial<T> = {}): T {
  return new Proxy(sound, {
    get(_, name) {
      const member: unknown = Reflect.get(name in changes ? changes : sound, name);
      return typeof member === 'function' ? (member.bind(sound) as unknown) : member;
    },
  });
}

function broken(fault: Fault): StoreRecipe {
  return {
    async open(context) {
      const store = await memoryStore().open(context);
      const cache = (spec: CacheSpec) => {
        const sound = store.cache({ ...spec, ...fault.spec });
        return overlay(sound, fault.cache?.(sound));
      };
      return overlay(store, { cache, ...fault.store });
    },
  };
}

function run(name: string, createRecipe: () => StoreRecipe): Promise<void> {
  const [match] = storeContract(createRecipe).filter((found) => found.name.startsWith(name));
  return match.run();
}

const FAULTS: [fault: string, caughtBy: string, Fault][] = [
  [
    'commits without checking the lease',
    'delete keeps a running load',
    { cache: (sound) => ({ commit: (key, write) => (void sound.set(key, write), true) }) },
  ],
  ['ignores tags', 'invalidateTags drops the entry', { store: { invalidateTags() {} } }],
  ['ignores clear', "the store's clear drops the entry", { store: { clear() {} } }],
  [
    'checks only the tags that were known before the load',
    'refuses a result whose tag',
    { cache: (sound) => ({ commit: (k, w, lease) => sound.commit(k, { ...w, tags: [] }, lease) }) },
  ],
  [
    'ignores "since" in a set',
    'drops the entry when two sets overlap',
    { cache: (sound) => ({ set: (key, write) => sound.set(key, write) }) },
  ],
  [
    'ignores "since" in a claim',
    'delete refuses a claim',
    { cache: (sound) => ({ claim: (key, ask) => sound.claim(key, { ...ask, since: undefined }) }) },
  ],
  [
    'grants every claim',
    'grants one of many',
    { cache: (sound) => ({ claim: (key, ask) => sound.claim(key, { ...ask, maxWait: 0 }) }) },
  ],
  [
    'releases whichever lease stands',
    'leaves a lease alone',
    { cache: (sound) => ({ release: (key) => sound.delete(key) }) },
  ],
  [
    'adds over a fresh entry',
    'lets one of many simultaneous adds',
    { cache: (sound) => ({ add: (key, write) => (void sound.set(key, write), true) }) },
  ],
  [
    'keeps no stale entry',
    'keeps an entry as stale',
    { cache: (sound) => ({ commit: (k, w, lease) => sound.commit(k, { ...w, grace: 0 }, lease) }) },
  ],
  [
    'rounds a lifetime up to a second',
    'drops an entry after its ttl',
    { cache: (sound) => ({ commit: (k, w, lease) => sound.commit(k, { ...w, ttl: 1e3 }, lease) }) },
  ],
  [
    'takes the number 1 for the string "1"',
    'keeps different keys apart',
    { cache: (sound) => ({ read: (key) => sound.read(String(key)) }) },
  ],
  ['shares one object', 'gives each reader its own copy', { spec: { isolation: 'reference' } }],
  ['ignores max', 'holds max entries', { spec: { max: undefined } }],
  ['ignores the budget', 'holds one budget', { spec: { budget: undefined } }],
  ['evicts in silence', 'holds max entries', { spec: { onEvict() {} } }],
  ['is shared in name only', 'brings values back equal', { store: { shared: true } }],
  [
    'answers later although it is not shared',
    'answers synchronously',
    { cache: (sound) => ({ read: async (key) => sound.read(key) }) },
  ],
];

describe('storeContract', () => {
  it.each(FAULTS)('fails a store that %s', async (_, caughtBy, fault) => {
    await run(caughtBy, () => broken({}));
    const failure = run(caughtBy, () => broken(fault));
    await expect(failure).rejects.toMatchObject({ name: 'AssertionError' });
  });

  it('fails a store without compare-and-set, unless it is told so', async () => {
    const failure = run('lets one of many simultaneous adds', () => keyvStore(new Keyv()));
    await expect(failure).rejects.toMatchObject({ name: 'AssertionError' });
  });

  it('closes the stores of a case that fails', async () => {
    let closed = 0;
    const fault = { store: { shared: true, close: () => void closed++ } };
    await expect(run('brings values back equal', () => broken(fault))).rejects.toThrow();
    expect(closed).toBe(2);
  });

  it('refuses a recipe in place of a function, and an unknown option', () => {
    expect(() => storeContract(memoryStore() as never)).toThrow(/function that returns a recipe/);
    expect(() => storeContract(memoryStore, { atomic: false } as never)).toThrow(TypeError);
  });
});
