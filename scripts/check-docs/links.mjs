import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { readPage } from './page.mjs';

const EXTERNAL = /^([a-z][a-z\d+.-]*:|\/\/)/i;

/** Finds the relative links of a page that lead to no file, or to no heading in that file. */
export function checkLinks({ file, links }) {
  return links
    .filter(({ target }) => !EXTERNAL.test(target) && !leadsSomewhere(file, target))
    .map(({ line, target }) => ({ file, line, message: `The link to ${target} is broken.` }));
}

function leadsSomewhere(from, target) {
  const [path, anchor] = target.split('#').map(decodeURIComponent);
  const file = path ? resolve(dirname(from), path) : from;
  if (!existsSync(file)) return false;
  return !anchor || !file.endsWith('.md') || readPage(file).anchors.has(anchor);
}
