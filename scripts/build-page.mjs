// Turns the inspector's page into a module, which every build and bundler carries like any other.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { fromRoot } from './run.mjs';

const SOURCES = fromRoot('lib/inspector/page');
const OUTPUT = fromRoot('lib/inspector/page.generated.ts');

async function bundle(entry) {
  const { outputFiles } = await build({
    absWorkingDir: SOURCES,
    entryPoints: [entry],
    bundle: true,
    minify: true,
    target: ['chrome123', 'firefox120', 'safari17.5'],
    write: false,
  });
  return outputFiles[0].text.trim();
}

/** How a content security policy names an inline script or style. */
const hashOf = (text) => `sha256-${createHash('sha256').update(text).digest('base64')}`;

/** It is also Jest's `globalSetup`. One document needs no second request past the app's guard. */
export default async function buildPage() {
  const [script, style] = await Promise.all([bundle('./main.ts'), bundle('./page.css')]);
  const html = readFileSync(`${SOURCES}/index.html`, 'utf8')
    .replace('<link rel="stylesheet" href="page.css" />', () => `<style>${style}</style>`)
    .replace('<script src="main.ts"></script>', () => `<script>${script}</script>`);

  const constants = { HTML: html, SCRIPT_HASH: hashOf(script), STYLE_HASH: hashOf(style) };
  const source = [
    '// Generated from page/ by scripts/build-page.mjs.',
    ...Object.entries(constants).map(
      ([name, text]) => `export const ${name}: string = ${JSON.stringify(text)};`,
    ),
    '',
  ].join('\n');
  if (!existsSync(OUTPUT) || readFileSync(OUTPUT, 'utf8') !== source) writeFileSync(OUTPUT, source);
}
