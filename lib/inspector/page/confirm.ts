import { fill, part } from './dom.js';

/** Asks before an invalidation that reaches more than one entry. `reach` says what else goes. */
export function confirmed(question: string, reach = ''): Promise<boolean> {
  const dialog = part(document, 'confirm', HTMLDialogElement);
  fill(dialog, { question, reach });
  part(dialog, 'reach').hidden = reach === '';
  for (const answer of ['yes', 'no']) part(dialog, answer).onclick = () => dialog.close(answer);
  dialog.returnValue = 'no';
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue === 'yes');
  });
}
