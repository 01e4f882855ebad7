import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/**
 * Writes a page's files into `folder`, as a reader would paste them, and its SQL into `tables.sql`.
 * A block that replaces an earlier file starts the next version of the application, which goes into
 * `folder-2` and so on.
 */
export function extract(blocks, folder) {
  const versions = [new Map()];
  for (const { file, line, language, name, code } of blocks) {
    const path = language === 'sql' ? 'tables.sql' : name;
    if (!path && language === 'ts') {
      throw new Error(`${file}:${line}: Start this block with its file's name, as in "// app.ts".`);
    }
    if (!path) continue;
    if (versions.at(-1).has(path)) versions.push(new Map(versions.at(-1)));
    versions.at(-1).set(path, code);
  }

  versions.forEach((files, index) => {
    for (const [path, code] of files) {
      const target = join(index === 0 ? folder : `${folder}-${index + 1}`, path);
      mkdirSync(dirname(target), { recursive: true });
      writeFileSync(target, code);
    }
  });
}
