import { readFileSync } from 'node:fs';
import { compileFunction } from 'node:vm';
import { expect, it } from '@jest/globals';
import { transformSync } from 'esbuild';
import type { StoreRecipe } from '../../lib/index.js';
import { storeContract } from '../../lib/testing/index.js';
import * as library from '../../lib/values/serializer/index.js';

const PROMISE_1 = /^(brings values back|gives each reader|keeps different)/;

function exampleStore(): StoreRecipe {
  const blocks = readFileSync('docs/custom-store.md', 'utf8').split(/```\w*/);
  const source = blocks.find((block) => block.includes('function bytesStore')) ?? '';
  const { code } = transformSync(source, { loader: 'ts', format: 'cjs' });
  const module = { exports: {} as { bytesStore(): StoreRecipe } };
  Reflect.apply(compileFunction(code, ['module', 'require']), undefined, [module, () => library]);
  return module.exports.bytesStore();
}

for (const { name, run } of storeContract(exampleStore))
  if (PROMISE_1.test(name)) it(`the store in the docs ${name}`, run);

it('storeSerializer binds encrypted bytes to their name, and checks its arguments', () => {
  const context = { classes: [], codecs: [], warn() {} };
  const serializer = library.storeSerializer({ name: 'c' }, context, { secret: 's' });
  const bytes = serializer.encode(new Date(5), 'a');
  expect(serializer.decode(bytes, 'a')).toEqual({ value: new Date(5) });
  expect([serializer.decode(bytes, 'b'), serializer.isIntact(bytes, 'b')]).toEqual([
    undefined,
    false,
  ]);
  expect(() => library.storeSerializer('c' as never, context)).toThrow('takes the spec of a cache');
  expect(() => library.storeSerializer({ name: 'c' }, context, { secret: '' })).toThrow('"secret"');
});
