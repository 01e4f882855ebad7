import { readFileSync } from 'node:fs';
import { fromRoot } from '../../scripts/run.mjs';
import { writeFormatted } from './results.mjs';

const PAGE = fromRoot('docs/benchmarks.md');

/** Puts each text between the markers of its name in the benchmarks page. */
export async function writeToPage(blocks) {
  let page = readFileSync(PAGE, 'utf8');
  for (const [name, contents] of Object.entries(blocks)) {
    const [open, close] = [`<!-- results:${name} -->`, `<!-- /results:${name} -->`];
    const [start, end] = [page.indexOf(open), page.indexOf(close)];
    if (start < 0 || end < start) throw new Error(`${PAGE} lacks ${open} followed by ${close}.`);
    page = `${page.slice(0, start)}${open}\n\n${contents}\n\n${page.slice(end)}`;
  }
  await writeFormatted(PAGE, page);
}
