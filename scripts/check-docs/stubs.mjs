import ts from 'typescript';

/** Finds each `declare` of a value or a type. It lets an example compile that could not run. */
export function checkStubs({ file, line, code }) {
  const source = ts.createSourceFile('example.ts', code, ts.ScriptTarget.Latest, true);
  return source.statements.filter(isStub).map((statement) => ({
    file,
    line: line + source.getLineAndCharacterOfPosition(statement.getStart()).line,
    message: 'This "declare" is a stub that a reader cannot run. Import it, or write it out.',
  }));
}

/** `declare module` and `declare global` are how an application adds to a library's types. */
function isStub(statement) {
  const isDeclared = statement.modifiers?.some(({ kind }) => kind === ts.SyntaxKind.DeclareKeyword);
  return isDeclared && !ts.isModuleDeclaration(statement);
}
