import { createRequire } from 'node:module';
import { join } from 'node:path';

function applicationRequire(): NodeJS.Require {
  return createRequire(join(process.cwd(), 'index.js'));
}

/** The exports of every module that the process has loaded from such a path. */
export function loadedModules(path: RegExp): unknown[] {
  const { cache } = applicationRequire();
  return Object.keys(cache).flatMap((file) =>
    path.test(file) ? [cache[file]?.exports as unknown] : [],
  );
}

/** Every copy of a package that has been loaded from `path`, and the one that the application has installed. */
export function copiesOf(name: string, path: RegExp): unknown[] {
  const copies = new Set(loadedModules(path));
  try {
    copies.add(applicationRequire()(name));
  } catch {
    // The application does not have it.
  }
  return [...copies];
}
