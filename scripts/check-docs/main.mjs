// Compiles the examples and follows the links of the given Markdown files, or of the whole manual.
import { readdirSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { fromRoot } from '../run.mjs';
import { checkComments } from './comments.mjs';
import { checkExamples } from './examples.mjs';
import { checkLinks } from './links.mjs';
import { readPage } from './page.mjs';
import { checkStubs } from './stubs.mjs';

function manual() {
  const docs = readdirSync(fromRoot('docs'), { recursive: true }).map((name) => `docs/${name}`);
  const files = ['README.md', 'CONTRIBUTING.md', 'sample-app/README.md', ...docs];
  return files.filter((file) => file.endsWith('.md')).map((file) => fromRoot(file));
}

const given = process.argv.slice(2).map((file) => resolve(file));
const pages = (given.length > 0 ? given : manual()).map(readPage);
const examples = pages.flatMap((page) => page.blocks).filter(({ language }) => language === 'ts');
// "npm run test:recipes" compiles each recipe as an application, with the code that it generates.
const outsideRecipes = examples.filter(({ file }) => dirname(file) !== fromRoot('docs', 'recipes'));
const problems = [
  ...checkExamples(outsideRecipes),
  ...examples.flatMap(checkStubs),
  ...pages.flatMap(checkLinks),
  ...(given.length > 0 ? [] : checkComments()),
];

for (const { file, line, message } of problems) {
  console.error(`${relative('.', file)}:${line}: ${message}`);
}
console.log(`Pages: ${pages.length}. Examples: ${examples.length}. Problems: ${problems.length}.`);
if (problems.length > 0) process.exitCode = 1;
