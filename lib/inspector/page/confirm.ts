import { fill, part } from './dom.js';

/** Asks before an invalidation that reaches more than one entry. */
export function confirmed(question: string): Promise<boolean> {
  const dialog = part(document, 'confirm', HTMLDialogElement);
  fill(dialog, { question });
  for (const answer of ['yes', 'no']) part(dialog, answer).onclick = () => dialog.close(answer);
  dialog.returnValue = 'no';
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue === 'yes');
  });
}
