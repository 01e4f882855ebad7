import { readFileSync } from 'node:fs';
import { resolve, sep } from 'node:path';
import ts from 'typescript';
import { fromRoot } from '../run.mjs';

/** The parameters that hold options. The others take data, or objects of other libraries. */
const OPTIONS = new Set(['options', 'location']);

/** What stores and databases implement. Users only pass these objects on. */
const CONTRACTS = ['lib/core/store.ts', 'lib/core/follow/follower.ts'].map((file) =>
  fromRoot(file),
);

/** Members that are there for Nest or for JavaScript, or that describe an object of Nest's. */
const NOT_CALLED = new Set([
  'CacheInterceptor.intercept',
  'CacheInterceptor.httpAdapterHost',
  'CacheInterceptor.reflector',
  'CacheInterceptor.[INTERCEPTOR]',
  'CacheUnavailableError.name',
  'UnstorableError.name',
  'ModuleBuilder.overrideProvider',
]);

/**
 * Finds what an editor would show without help. Each exported value, each public member and each
 * option needs a description and an example. An option that can be left out needs its default too.
 */
export function checkComments() {
  const files = entryPoints();
  const { config } = ts.readConfigFile(fromRoot('tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, fromRoot());
  const program = ts.createProgram(files, options);
  const checker = program.getTypeChecker();
  const problems = new Map();
  const visited = new Set();

  function check(symbol, needsDefault) {
    const text = ts.displayPartsToString(symbol.getDocumentationComment(checker));
    const tags = symbol.getJsDocTags(checker).map(({ name }) => name);
    if (tags.includes('deprecated')) return;
    // In an @example, TypeScript would take a decorator for the next tag, and cut the example there.
    const hasExample = tags.includes('example') || text.includes('For example: `@');
    const missing = [
      text ? [] : 'a description',
      !needsDefault || /\bdefault\b/i.test(text) ? [] : 'its default',
      hasExample ? [] : 'an @example',
    ].flat();
    if (missing.length === 0) return;
    const [node] = symbol.declarations;
    const source = node.getSourceFile();
    problems.set(node, {
      file: source.fileName,
      line: source.getLineAndCharacterOfPosition(node.getStart()).line + 1,
      message: `The doc comment of ${checker.symbolToString(symbol)} lacks ${missing.join(' and ')}.`,
    });
  }

  /** An exported value or a member, then its options, and the methods of what it returns. */
  function visitValue(symbol) {
    if (visited.has(symbol.declarations[0])) return;
    visited.add(symbol.declarations[0]);
    check(symbol, false);
    const type = checker.getTypeOfSymbol(symbol);
    for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      for (const parameter of signature.parameters) {
        if (OPTIONS.has(parameter.name)) visitOptions(checker.getTypeOfSymbol(parameter));
      }
      const members = publicMembers(checker.getApparentType(signature.getReturnType()));
      members.filter(({ flags }) => flags & ts.SymbolFlags.Method).forEach(visitValue);
    }
  }

  function visitOptions(type) {
    if (visited.has(type)) return;
    visited.add(type);
    if (type.isUnion()) return type.types.forEach(visitOptions);
    if (checker.isArrayType(type)) return checker.getTypeArguments(type).forEach(visitOptions);
    for (const option of publicMembers(type)) {
      check(option, Boolean(option.flags & ts.SymbolFlags.Optional));
      visitOptions(checker.getTypeOfSymbol(option));
    }
  }

  for (const file of files) {
    const module = checker.getSymbolAtLocation(program.getSourceFile(file));
    for (const alias of checker.getExportsOfModule(module)) {
      const symbol = alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias;
      if (symbol.flags & ts.SymbolFlags.Value) visitValue(symbol);
      if (symbol.flags & ts.SymbolFlags.Class) {
        const sides = [checker.getTypeOfSymbol(symbol), checker.getDeclaredTypeOfSymbol(symbol)];
        sides.flatMap(publicMembers).forEach(visitValue);
      } else if (symbol.name.endsWith('Options')) {
        visitOptions(checker.getDeclaredTypeOfSymbol(symbol));
      }
    }
  }
  return [...problems.values()];
}

/** The source file of each entry point in package.json. */
function entryPoints() {
  const { exports } = JSON.parse(readFileSync(fromRoot('package.json'), 'utf8'));
  return Object.values(exports)
    .filter((entry) => entry.import)
    .map((entry) => fromRoot(entry.import.replace('./dist/esm', 'lib').replace(/js$/, 'ts')));
}

function publicMembers(type) {
  return type
    .getProperties()
    .filter(({ name, declarations }) => name !== 'prototype' && declarations?.some(isPublic));
}

function isPublic(node) {
  const file = resolve(node.getSourceFile().fileName);
  const name = node.name?.getText() ?? '';
  return (
    file.startsWith(fromRoot('lib') + sep) &&
    !CONTRACTS.includes(file) &&
    !name.startsWith('#') &&
    !(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private) &&
    !NOT_CALLED.has(`${node.parent.name?.getText()}.${name}`)
  );
}
