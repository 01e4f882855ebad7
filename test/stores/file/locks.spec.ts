import { readdirSync } from 'node:fs';
import { readFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { Locks } from '../../../lib/stores/file/locks.js';
import { useDirectories } from '../../support/directories.js';

const newDirectory = useDirectories();

/** Adds one to the number in a file, as the file store writes: through the holder's folder. */
function increment(locks: Locks, file: string, pause?: () => Promise<void>): Promise<void> {
  return locks.hold('name', async (folder) => {
    const count = Number(await readFile(file, 'utf8').catch(() => 0));
    await pause?.();
    await writeFile(join(folder, 'draft'), String(count + 1));
    await rename(join(folder, 'draft'), file);
  });
}

describe('Locks', () => {
  it('lets one contender in at a time, and leaves nothing behind', async () => {
    const [directory, file] = [newDirectory(), join(newDirectory(), 'count')];
    const contenders = [1, 2, 3, 4].map(() => new Locks(directory));
    await Promise.all(Array.from({ length: 40 }, (_, i) => increment(contenders[i % 4], file)));
    expect(await readFile(file, 'utf8')).toBe('40');
    expect(readdirSync(directory)).toEqual([]);
  });

  it('breaks the lock of a paused holder, which then starts over', async () => {
    const [directory, file] = [newDirectory(), join(newDirectory(), 'count')];
    let other: Promise<void> | undefined;
    await increment(new Locks(directory), file, () => {
      return (other ??= increment(new Locks(directory), file));
    });
    expect(await readFile(file, 'utf8')).toBe('2');
  });
});
