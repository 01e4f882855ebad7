import { median } from '../harness/timing.mjs';
import { SUBJECTS } from '../subjects/index.mjs';
import { ROWS } from '../suites/index.mjs';

const PANELS = {
  'hit-number': 'Memory: hit, number argument',
  'hit-object': 'Memory: hit, object argument',
  miss: 'Memory: miss with eviction',
  concurrent: 'Redis: hits, 64 callers',
};
const LEFT_OUT = ['floor', 'ours-cascade'];

const MARGIN = 24;
const LINE = 22;
const LABEL = 200;
const BAR = 150;
const COLUMN = LABEL + BAR + 66;
const WIDTH = 2 * (COLUMN + MARGIN);

// The background is opaque, so the chart stays legible where the page's theme is not the system's.
const STYLE = `
  text { font: 12px -apple-system, 'Segoe UI', Helvetica, Arial, sans-serif; fill: #1f2328 }
  .title { font-size: 14px; font-weight: 600 }
  .note { fill: #59636e }
  .card { fill: #fff; stroke: #d1d9e0 }
  .peer rect { fill: #afb8c1 }
  .ours rect { fill: #e0234e }
  .ours text { font-weight: 600 }
  @media (prefers-color-scheme: dark) {
    text { fill: #f0f6fc }
    .note { fill: #9198a1 }
    .card { fill: #0d1117; stroke: #3d444d }
    .peer rect { fill: #59636e }
    .ours rect { fill: #f5476e }
  }`;

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const escape = (text) => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');

/** Draws the panels that have results, two abreast. */
export function drawChart({ results, machine, versions }) {
  const panels = Object.entries(PANELS)
    .filter(([id]) => id in results)
    .map(([id, title]) => ({ title, bars: barsOf(id, results[id]) }));
  const parts = [];
  let y = MARGIN;
  for (let first = 0; first < panels.length; first += 2) {
    const pair = panels.slice(first, first + 2);
    parts.push(...pair.map((panel, column) => drawPanel(panel, MARGIN + column * COLUMN, y)));
    y += (Math.max(...pair.map(({ bars }) => bars.length)) + 2) * LINE;
  }
  const note = `Calls per second: longer is better. Node ${versions.Node}, ${machine.cpu}.`;
  const height = y + MARGIN;
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">
<title>Calls per second of nestjs-cached and its peers</title>
<style>${STYLE}
</style>
<rect class="card" x="0.5" y="0.5" width="${WIDTH - 1}" height="${height - 1}" rx="6"/>
${parts.join('\n')}
<text class="note" x="${MARGIN}" y="${y + 4}">${escape(note)}</text>
</svg>
`;
}

function barsOf(rowId, figures) {
  const { unit } = ROWS.find(({ id }) => id === rowId);
  return Object.entries(figures)
    .filter(([subject]) => !LEFT_OUT.includes(subject))
    .map(([subject, rounds]) => ({
      ...SUBJECTS[subject],
      rate: unit === 'ns' ? 1e9 / median(rounds) : median(rounds),
    }))
    .sort((a, b) => b.rate - a.rate);
}

function drawPanel({ title, bars }, x, y) {
  const lines = bars.map(({ label, module, rate }, index) => {
    const length = Math.max(1, Math.round((BAR * rate) / bars[0].rate));
    return (
      `<g class="${module === 'ours' ? 'ours' : 'peer'}" transform="translate(0 ${(index + 1) * LINE + 4})">` +
      `<text y="12">${escape(label)}</text>` +
      `<rect x="${LABEL}" y="1" width="${length}" height="14" rx="2"/>` +
      `<text x="${LABEL + length + 6}" y="12">${compact.format(rate)}</text></g>`
    );
  });
  const heading = `<text class="title" y="12">${title}</text>`;
  return [`<g transform="translate(${x} ${y})">`, heading, ...lines, '</g>'].join('\n');
}
