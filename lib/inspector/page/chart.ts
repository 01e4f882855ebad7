import { fill, part, stamp } from './dom.js';
import { count } from './format.js';
import { type Rates, SECONDS } from './traffic.js';

const SERIES = ['hits', 'misses', 'bypassed'] as const;
const BAR_WIDTH = 0.72;

/** Draws a stacked bar for each second, the newest on the right. */
export function drawBars(
  holder: HTMLElement,
  series: readonly Rates[],
  top = peakOf(series),
): void {
  const plot = holder.firstElementChild ?? holder.appendChild(stamp('plot'));
  const floors = series.map(() => 100);
  for (const [layer, name] of SERIES.entries()) {
    const bars = series.map((rates, index) => {
      const height = (rates[name] / top) * 100;
      floors[index] -= height;
      const left = SECONDS - series.length + index + (1 - BAR_WIDTH) / 2;
      return height > 0 ? `M${left} ${floors[index]}h${BAR_WIDTH}v${height}h-${BAR_WIDTH}z` : '';
    });
    plot.children[layer].setAttribute('d', bars.join(''));
  }
}

/** The bars, with a scale and a legend that has the latest rates. */
export function drawChart(figure: HTMLElement, series: readonly Rates[]): void {
  const chart = figure.firstElementChild ?? figure.appendChild(stamp('chart'));
  const top = roundedUp(peakOf(series));
  const latest = series.at(-1);
  drawBars(part(chart, 'area'), series, top);
  fill(chart, { top: count(top), half: count(top / 2) });
  for (const name of SERIES) fill(chart, { [name]: count(latest?.[name]) });
}

function peakOf(series: readonly Rates[]): number {
  return Math.max(1, ...series.map(({ hits, misses, bypassed }) => hits + misses + bypassed));
}

/** To a round number whose half is whole. */
function roundedUp(peak: number): number {
  const step = Math.max(2, 10 ** Math.floor(Math.log10(peak / 2)) * 2);
  return Math.ceil(peak / step) * step;
}
