import { spawnSync } from 'node:child_process';
import { expect, it } from '@jest/globals';

it('accepts right uses of the decorators and handles, and catches wrong ones', () => {
  const tsc = ['node_modules/typescript/bin/tsc', '--project', 'test/types'];
  const { stdout, status } = spawnSync(process.execPath, tsc, { encoding: 'utf8' });
  expect({ stdout, status }).toEqual({ stdout: '', status: 0 });
}, 90_000);
