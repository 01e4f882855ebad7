import type { Dependencies } from '../../core/dependencies.js';
import { readPossibleBundles } from '../../patching/bundle.js';
import { onCaller } from '../../patching/callers.js';
import { loadedCopiesOf, onLoad, requireLoaded } from '../../patching/installed.js';
import { onInstance, searchInstances } from '../../patching/instances.js';
import { holderOf, wrapMethod } from '../../patching/wrap-method.js';
import { now } from '../../time/clock.js';
import { DATALOADER } from './dataloader.js';
import { DRIZZLE } from './drizzle.js';
import { type Library, notUnderstood, type Patcher } from './library.js';
import { MIKRO_ORM } from './mikro-orm.js';
import type { Refuse } from './refuse.js';
import { TYPEORM } from './typeorm.js';

/** Sequelize, Kysely and Prisma have no cache of results. */
const LIBRARIES = [DATALOADER, DRIZZLE, MIKRO_ORM, TYPEORM];
const MAX_LOADS_BETWEEN_SEARCHES = 10_000;

/** Watches each copy of the libraries that can hide a load's reads. It loads none of them. */
export class HiddenReads {
  private readonly undos: (() => void)[] = [];
  /** The names of the methods that have been wrapped, by the object that defines them. */
  private readonly wrapped = new WeakMap<object, string[]>();
  private readonly patcher: Patcher;
  /** The libraries of which the application has an instance among its providers. */
  private readonly found = new Set<Library>();
  /** The ES modules that the call stack has shown. */
  private readonly modules = new Set<string>();
  /** The warning about a copy that could not be patched. Any load may have used that copy. */
  private failure: string | undefined;
  /** The last copy that was found only after loads had begun. */
  private late: { readonly at: number; readonly warning: string } | undefined;
  private lastPatched: Library | undefined;
  private loads = 0;
  private nextSearch = 1;

  constructor(
    private readonly refuse: Refuse,
    private readonly warn: (message: string) => void,
  ) {
    this.patcher = {
      refuse,
      wrap: (patch, object, name, wrapper) => {
        const holder = holderOf(object, name);
        const names = this.wrapped.get(holder) ?? [];
        if (names.includes(name)) return;
        this.undos.push(wrapMethod(patch, holder, name, wrapper));
        this.wrapped.set(holder, [...names, name]);
      },
    };
    for (const library of LIBRARIES)
      this.undos.push(onLoad(library.package, (exports) => this.watchExports(library, exports)));
    this.undos.push(onInstance((instance) => this.watchInstance(instance)));
    this.undos.push(onCaller((file) => this.watchCaller(file)));
    this.search();
  }

  /** Sees each load that has ended, before it is decided whether the load is stored. */
  review(load: Dependencies): void {
    if (++this.loads === this.nextSearch) this.searchAgain();
    const { failure, late } = this;
    const warning = failure ?? (late && load.startedAt <= late.at ? late.warning : undefined);
    if (warning !== undefined) this.refuse(load, 'patch-failed', warning);
  }

  stop(): void {
    for (const undo of this.undos.splice(0).reverse()) undo();
  }

  private search(): void {
    for (const library of LIBRARIES)
      for (const exports of loadedCopiesOf(library.package)) this.watchExports(library, exports);
    searchInstances();
  }

  /** Nothing tells us when Jest loads a package, or when a provider makes an instance. */
  private searchAgain(): void {
    this.nextSearch += Math.min(this.loads, MAX_LOADS_BETWEEN_SEARCHES);
    const patched = this.undos.length;
    this.search();
    if (this.undos.length > patched) {
      const warning =
        `a copy of ${this.lastPatched?.name ?? ''} came into use after the application had started, and ` +
        'may have answered loads from memory. The loads that were running are not stored, but earlier ' +
        'entries may be stale. Import it at the top of a file, and make its instance in a provider.';
      this.late = { at: now(), warning };
    }
    if (this.loads === 1) this.checkBundle();
  }

  private checkBundle(): void {
    const texts = readPossibleBundles();
    for (const library of LIBRARIES) {
      if (this.found.has(library) || !texts.some((text) => library.textInBundle.test(text)))
        continue;
      this.warn(
        `"follow" cannot watch the copy of ${library.name} in this bundle. If that answers a load from ` +
          `memory, the entry may go stale. Keep "${library.package.name}" out of the bundle, or make ` +
          'one of its instances a provider.',
      );
    }
  }

  private watchExports(library: Library, exports: unknown): void {
    this.attempt(library, () => library.watchExports(exports, this.patcher));
  }

  private watchInstance(instance: object): void {
    for (const library of LIBRARIES) {
      this.attempt(library, () => {
        if (library.watchInstance(instance, this.patcher)) this.found.add(library);
      });
    }
  }

  private watchCaller(file: string): void {
    for (const library of LIBRARIES) {
      const module = library.moduleBeside?.(file);
      if (module === undefined || this.modules.has(module)) continue;
      this.modules.add(module);
      try {
        this.watchExports(library, requireLoaded(module));
      } catch {
        searchInstances();
        if (this.found.has(library)) continue;
        this.warn(
          `"follow" cannot watch the ES module of ${library.name} here. If its cache answers a load, ` +
            'the entry may go stale. Make one of its instances a provider.',
        );
      }
    }
  }

  private attempt(library: Library, watch: () => void): void {
    const patched = this.undos.length;
    try {
      watch();
    } catch {
      this.failure ??= notUnderstood(library.name);
    }
    if (this.undos.length > patched) this.lastPatched = library;
  }
}
