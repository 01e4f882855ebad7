import { isName, syntaxOf, type Token } from './tokens.js';

/** Stands for every field. No column can have this name. */
export const WHOLE_ROW = '';

const ASSIGNS = [':=', '=', 'default'];
/** Each word is followed by variables that are given values, up to one of the words in its list. */
const TARGETS = new Map([
  ['into', ['from', 'using', 'values', 'select']],
  ['for', ['in', 'select']],
  ['foreach', ['in']],
  ['diagnostics', []],
  // A procedure sets its INOUT arguments.
  ['call', []],
]);

/** The fields that a trigger's function in PL/pgSQL may set in the row that it returns. */
export function assignedFields(commands: readonly (readonly Token[])[]): Set<string> {
  const rows = rowVariables(commands);
  const isRow = (token: Token | undefined): boolean => isName(token) && rows.has(token.text);
  const assigned = new Set<string>();
  for (const command of commands) {
    const source = sourceOfCopy(command);
    if (source !== undefined && rows.has(source)) continue;
    const syntax = command.map(syntaxOf);
    const assign = (at: number): void => {
      const field = syntax[at + 1] === '.' ? command.at(at + 2)?.text : undefined;
      if (isRow(command[at])) assigned.add(field ?? WHOLE_ROW);
    };
    if (syntax.some((text) => ASSIGNS.includes(text))) {
      assign(0);
      // The label of a block may stand before the variable.
      if (syntax[1] === '.') assign(2);
    }
    let endsOfTargets: readonly string[] | undefined;
    for (const [at, text] of syntax.entries()) {
      if (endsOfTargets?.includes(text)) endsOfTargets = undefined;
      else if (endsOfTargets) assign(at);
      endsOfTargets = TARGETS.get(text) ?? endsOfTargets;
    }
    const isPlain = (token: Token): boolean =>
      isRow(token) || ['return', 'null', 'coalesce', '(', ',', ')'].includes(syntaxOf(token));
    if (syntax[0] === 'return' && !command.every(isPlain)) assigned.add(WHOLE_ROW);
  }
  return assigned;
}

/** `NEW` and `OLD`, their aliases and copies, and the aliases and copies of those. */
function rowVariables(commands: readonly (readonly Token[])[]): Set<string> {
  const copies = new Map<string, string[]>();
  for (const command of commands) {
    const source = sourceOfCopy(command);
    if (source === undefined) continue;
    if (!copies.get(source)?.push(command[0].text)) copies.set(source, [command[0].text]);
  }
  const rows = new Set(['new', 'old']);
  for (const row of rows) for (const copy of copies.get(row) ?? []) rows.add(copy);
  return rows;
}

/** The `b` of `a := b` or of `a ALIAS FOR b`. */
function sourceOfCopy(command: readonly Token[]): string | undefined {
  const [second, last] = [syntaxOf(command.at(1)), command.at(-1)];
  const isCopy = second === 'alias' || (command.length === 3 && ASSIGNS.includes(second));
  return isCopy && isName(last) ? last.text : undefined;
}
