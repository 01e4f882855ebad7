import { processWide } from '../util/process-wide.js';

const undos = processWide<(() => void)[]>('undos', () => []);

/** For a patch that no one application owns. It is undone when the last application closes. */
export function undoAtClose(undo: () => void): void {
  undos.push(undo);
}

export function undoRemainingPatches(): void {
  for (const undo of undos.splice(0).reverse()) undo();
}
