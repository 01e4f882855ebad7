import type { Outline } from '../../follow/outline.js';
import type { Statement } from './sql/statements.js';

/** One text that the application has sent. */
export interface Command extends Outline {
  readonly text: string;
  /** Absent if the text could not be parsed. */
  readonly statements: readonly Statement[] | undefined;
}

export function commandOf(text: string, statements: Command['statements']): Command {
  const isUnknown = statements === undefined;
  let [reads, locksRows, mayEndTransaction, isPrismaRead] = [isUnknown, false, isUnknown, false];
  for (const one of statements ?? []) {
    reads ||= one.kind === 'execute' || one.kind === 'fetch';
    mayEndTransaction ||= one.kind === 'commit' || one.kind === 'rollback';
    if (one.kind !== 'query') continue;
    reads ||= one.isSelect === true;
    locksRows ||= !one.isSelect || one.locks !== undefined;
    isPrismaRead ||= one.query.isPrismaRead;
  }
  return { text, statements, reads, locksRows, mayEndTransaction, isPrismaRead };
}

/** How the text begins, up to anything that may be a value. */
export function startOf({ text }: Command): string {
  return /^[^'$\d]{0,60}/.exec(text.trimStart())?.[0].replace(/\s+/g, ' ').trim() ?? '';
}
