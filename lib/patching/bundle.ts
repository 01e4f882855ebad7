import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** The text of the two files that may be a bundle: the one that this code is in, and the main script. */
export function readPossibleBundles(): string[] {
  return [...new Set([ownFileName(), process.argv[1]])].map(read);
}

function read(name: string): string {
  try {
    return readFileSync(name.startsWith('file:') ? fileURLToPath(name) : name, 'latin1');
  } catch {
    return '';
  }
}

/** Bundlers rewrite `import.meta.url` and `__filename`, and source maps the text of a stack. */
function ownFileName(): string {
  const before = Object.getOwnPropertyDescriptor(Error, 'prepareStackTrace');
  try {
    Error.prepareStackTrace = (_error, calls) => calls[0].getFileName();
    return new Error().stack ?? '';
  } catch {
    // Node's own objects may be frozen.
    return '';
  } finally {
    if (before) Reflect.defineProperty(Error, 'prepareStackTrace', before);
    else Reflect.deleteProperty(Error, 'prepareStackTrace');
  }
}
