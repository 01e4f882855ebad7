// Fails if the files of a folder import each other in a circle. Type-only imports count too.
// Usage: node scripts/check-imports.mjs [folder]
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import ts from 'typescript';
import { fromRoot } from './run.mjs';

const folder = resolve(process.argv[2] ?? fromRoot('lib'));
const files = readdirSync(folder, { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => join(folder, file));
const imports = new Map(files.map((file) => [file, importsOf(file)]));

function importsOf(file) {
  return ts
    .preProcessFile(readFileSync(file, 'utf8'))
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => resolve(dirname(file), fileName.replace(/\.js$/, '.ts')));
}

const circles = [];
const visited = new Set();

function visit(file, path) {
  if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file]);
  if (visited.has(file)) return;
  visited.add(file);
  for (const imported of imports.get(file) ?? []) visit(imported, [...path, file]);
}

for (const file of files) visit(file, []);
for (const circle of circles) {
  console.error(
    `A circle of imports: ${circle.map((file) => relative(folder, file)).join(' -> ')}`,
  );
}
if (circles.length > 0) process.exit(1);
console.log(`No circle of imports among ${files.length} files.`);
