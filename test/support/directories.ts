import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from '@jest/globals';

/** Returns a maker of empty directories, which are removed after the tests of the file. */
export function useDirectories(): () => string {
  const root = mkdtempSync(join(tmpdir(), 'nestjs-cached-'));
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  return () => mkdtempSync(join(root, 'store-'));
}

/** The paths of everything below a directory. */
export function pathsIn(directory: string): string[] {
  return readdirSync(directory, { recursive: true, encoding: 'utf8' })
    .sort()
    .map((path) => join(directory, path));
}

/** The files in which a file store keeps its entries. */
export function entryFiles(directory: string): string[] {
  return pathsIn(directory).filter((path) => /entries[/\\]\w{32}[/\\]\w{32}$/.test(path));
}
