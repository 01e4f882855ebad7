// `results` holds each round's figure, as `results[row][subject]`.

import { median } from '../harness/timing.mjs';
import { SUBJECTS } from '../subjects/index.mjs';

export const format = (figure) =>
  figure.toLocaleString('en', {
    maximumSignificantDigits: 3,
    maximumFractionDigits: 2,
    roundingPriority: 'lessPrecision',
  });

/** The row's targets whose subjects were all measured. */
export function verdicts(row, results) {
  const of = (subject, id = row.id) => median(results[id]?.[subject] ?? []);
  return row.targets
    .map((target) => ({ ...target, measured: target.figure(of) }))
    .filter(({ measured }) => !Number.isNaN(measured))
    .map((target) => {
      const { sign, bound, measured } = target;
      return { ...target, met: sign === '≥' ? measured >= bound : measured <= bound };
    });
}

/** The row's figures, as Markdown. */
export function section(row, results) {
  const figures = Object.entries(results[row.id]).map(([subject, rounds]) => [
    SUBJECTS[subject].label,
    format(median(rounds)),
    rounds.length > 1 ? `${format(Math.min(...rounds))} to ${format(Math.max(...rounds))}` : '',
  ]);
  return `### ${row.title}\n\n${table([`\`${row.id}\``, row.unit, 'Spread'], figures)}`;
}

/** The row's targets, for the console. The docs give the figures alone. */
export function targetTable(row, results) {
  const targets = verdicts(row, results).map(({ text, sign, bound, measured, met }) => [
    text,
    `${sign} ${bound}`,
    format(measured),
    met ? 'yes' : 'NO',
  ]);
  return targets.length > 0 ? `${table(['Target', 'Bound', 'Measured', 'Met'], targets)}\n` : '';
}

/** The first column is aligned left and the others right. Empty columns are left out. */
export function table(head, body) {
  const columns = head
    .map((title, index) => [title, ...body.map((cells) => cells[index])])
    .filter(([, ...cells]) => cells.some(Boolean))
    .map((cells, index) => {
      const width = Math.max(3, ...cells.map((cell) => cell.length));
      const [title, ...rest] = cells.map((cell) => cell[index ? 'padStart' : 'padEnd'](width));
      return [title, (index ? ':' : '').padStart(width, '-'), ...rest];
    });
  return columns[0]
    .map((_, line) => `| ${columns.map((cells) => cells[line]).join(' | ')} |`)
    .join('\n');
}
