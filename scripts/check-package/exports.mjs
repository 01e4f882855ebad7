import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import ts from 'typescript';
import { fromRoot } from '../run.mjs';

/** Holds the public names, types included, to a list, so that none comes or goes by accident. */
export function checkExports(manifest) {
  const entryPoints = Object.entries(manifest.exports)
    .filter(([, target]) => target.require)
    .map(([path, target]) => [path, fromRoot(target.require.types)]);
  const program = ts.createProgram(
    entryPoints.map(([, file]) => file),
    { module: ts.ModuleKind.NodeNext, types: [] },
  );
  const checker = program.getTypeChecker();

  function namesIn(file) {
    const module = checker.getSymbolAtLocation(program.getSourceFile(file));
    return checker
      .getExportsOfModule(module)
      .map(({ name }) => name)
      .sort();
  }

  assert.deepEqual(
    Object.fromEntries(entryPoints.map(([path, file]) => [path, namesIn(file)])),
    JSON.parse(readFileSync(new URL('exports.json', import.meta.url), 'utf8')),
  );
}
