import { describe, expect, it } from '@jest/globals';
import { PATCHES } from '../../lib/patching/patches.js';
import { useDatabases } from '../postgres/orms/harness.js';
import { runScript } from './scripts/run.js';

const createDatabase = useDatabases();

it('has every lasting patch in place while an application is open, and none after', async () => {
  const lasting = Object.entries(PATCHES).filter(([, { lasts }]) => lasts === 'application');
  const { whileOpen, ...closed } = await runScript('undone', [await createDatabase()]);
  expect(whileOpen.sort()).toEqual(lasting.map(([name]) => name).sort());
  expect(closed).toEqual({ afterClose: [], isRestored: true });
});

describe('an ORM that is loaded after the start, and is in no provider', () => {
  it.each(['Drizzle, required', 'Drizzle, imported', 'TypeORM, imported', 'MikroORM, imported'])(
    'is watched: %s',
    async (which) => {
      expect(await runScript('outside-providers', [await createDatabase(), which])).toEqual({
        names: ['Author 1', 'New'],
        warnings: [expect.stringContaining('cache answered one of its queries')],
      });
    },
  );

  it('gets a warning if it is an ES module that Node cannot require', async () => {
    const args = [await createDatabase(), 'Drizzle, imported'];
    const { warnings } = await runScript('outside-providers', args, [
      '--no-experimental-require-module',
    ]);
    expect(warnings).toEqual([expect.stringContaining('cannot watch the ES module of Drizzle')]);
  });
});
