import type { Finding } from '../protocol.js';
import { fill, List, part } from './dom.js';

/** With `open`, each finding names its cache and leads to it. */
export function findingsList(
  container: HTMLElement,
  open?: (cache: string) => void,
): List<Finding> {
  // The key leaves out the figures, since they change while the finding stays the same.
  const keyOf = ({ cache, problem, statement }: Finding): string =>
    JSON.stringify([cache, statement, problem.replace(/(?<!\w)[\d,]+/g, '')]);
  return new List(container, 'finding', keyOf, (item, { cache, problem, remedy, statement }) => {
    fill(item, { cache: cache ?? '', statement: statement ?? '' });
    write(part(item, 'problem'), problem);
    write(part(item, 'remedy'), remedy);
    item.classList.toggle('grave', cache === undefined);
    const link = part(item, 'cache');
    link.hidden = cache === undefined || open === undefined;
    link.onclick = () => open?.(cache ?? '');
  });
}

/** Messages put the names of options in quotes, which are set as code here. */
export function write(paragraph: HTMLElement, message: string): void {
  const pieces = message.split(/"([^"]{1,40})"/);
  if (paragraph.textContent === pieces.join('')) return;
  const code = (textContent: string): Node =>
    Object.assign(document.createElement('code'), { textContent });
  paragraph.replaceChildren(...pieces.map((piece, index) => (index % 2 ? code(piece) : piece)));
}
