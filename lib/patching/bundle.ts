import { readFileSync } from 'node:fs';
import { filesOnStack } from './stack.js';

/** The text of the two files that may be a bundle: the one that this code is in, and the main script. */
export function readPossibleBundles(): string[] {
  // Bundlers rewrite `import.meta.url` and `__filename`.
  return [...new Set([filesOnStack()[0], process.argv[1]])].map((file) => {
    try {
      return readFileSync(file, 'latin1');
    } catch {
      return '';
    }
  });
}
