import { readFileSync } from 'node:fs';
import { Module } from 'node:module';
import { join, sep } from 'node:path';
import { memoized } from '../util/memoized.js';
import { wrapMethod } from './wrap-method.js';

export interface Package {
  readonly name: string;
  /** The path from its folder to the file that `require` loads. */
  readonly main: string;
}

type Undo = () => void;

interface NodeModule {
  readonly exports: unknown;
  load: (this: NodeModule, file: string) => unknown;
}

const listeners = new Set<(file: string, exports: unknown) => void>();
let restoreLoader: Undo | undefined;

/** The exports of each copy of a package that the process has loaded, since an ORM may bring its own. */
export function loadedCopiesOf(target: Package): unknown[] {
  // Jest has a registry of its own, which only `require.cache` shows. webpack would replace a call of
  // `createRequire` that is imported by its name.
  const { cache } = Module.createRequire(join(process.cwd(), 'index.js'));
  return Object.keys(cache).flatMap((file) =>
    // Node lists a file that an ES module imports before it has run the file.
    isMainOf(target, file) && cache[file]?.loaded ? [cache[file].exports as unknown] : [],
  );
}

/** Calls back for each copy that Node loads from now on, before the code that asked for it can use it. */
export function onLoad(target: Package, listener: (exports: unknown) => void): Undo {
  const onFile = (file: string, exports: unknown): void => {
    if (isMainOf(target, file)) listener(exports);
  };
  if (listeners.size === 0) restoreLoader = wrapLoader();
  listeners.add(onFile);
  return () => {
    if (listeners.delete(onFile) && listeners.size === 0) restoreLoader?.();
  };
}

/** Patches each copy that is loaded, now or later. It loads none. */
export function patchCopies(target: Package, patch: (exports: unknown) => Undo[]): Undo {
  const undos = loadedCopiesOf(target).flatMap(patch);
  undos.push(onLoad(target, (copy) => undos.push(...patch(copy))));
  return () => {
    for (const undo of undos.splice(0)) undo();
  };
}

/** The exports of an ES module that is running already. It throws before Node 20.19, and under Jest. */
export function requireLoaded(file: string): unknown {
  return Module.createRequire(file)(file);
}

/** Node runs `load` for each CommonJS file, whether it was required or imported. */
function wrapLoader(): Undo | undefined {
  if (!('load' in Module.prototype)) return undefined;
  return wrapMethod(
    'loader',
    Module.prototype as unknown as NodeModule,
    'load',
    (load) =>
      function (this: NodeModule, file) {
        const result = load.call(this, file);
        for (const listener of listeners) listener(file, this.exports);
        return result;
      },
  );
}

/** The name of the folder does not tell, since a package may be linked, or installed under an alias. */
function isMainOf({ name, main }: Package, file: string): boolean {
  const ending = sep + main.replaceAll('/', sep);
  return file.endsWith(ending) && packageNameIn(file.slice(0, -ending.length)) === name;
}

const packageNameIn = memoized((folder): string => {
  try {
    const manifest = readFileSync(join(folder, 'package.json'), 'utf8');
    return (JSON.parse(manifest) as { name?: string }).name ?? '';
  } catch {
    return '';
  }
});
