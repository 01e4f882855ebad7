import ts from 'typescript';
import { fromRoot } from '../run.mjs';

/** The settings of a strict Nest app. */
const { options } = ts.convertCompilerOptionsFromJson(
  {
    module: 'nodenext',
    moduleDetection: 'force',
    target: 'ES2023',
    lib: ['ES2023'],
    types: ['node'],
    strict: true,
    isolatedModules: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    skipLibCheck: true,
    noEmit: true,
  },
  fromRoot(),
);

/** Compiles each example as a module of its own, and returns the errors at their page's lines. */
export function checkExamples(examples) {
  // Beside package.json, the name "nestjs-cached" resolves to the build through its exports.
  const folder = fromRoot().replaceAll('\\', '/');
  const modules = new Map();
  examples.forEach((example, i) => {
    // Other examples can import the first one that starts with a file name, as in "// database.ts".
    const { name } = example;
    const isFree = name && !modules.has(folder + name);
    modules.set(folder + (isFree ? name : `example-${i}.ts`), example);
  });
  const host = ts.createCompilerHost(options);
  host.fileExists = (file) => modules.has(file) || ts.sys.fileExists(file);
  host.readFile = (file) => modules.get(file)?.code ?? ts.sys.readFile(file);
  const program = ts.createProgram([...modules.keys()], options, host);

  return ts.getPreEmitDiagnostics(program).map(({ file, start, messageText }) => {
    const example = modules.get(file?.fileName);
    const offset = file?.getLineAndCharacterOfPosition(start).line ?? 0;
    return {
      file: example?.file ?? file?.fileName ?? import.meta.filename,
      line: (example?.line ?? 1) + offset,
      message: ts.flattenDiagnosticMessageText(messageText, '\n'),
    };
  });
}
