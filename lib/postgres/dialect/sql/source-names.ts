import { isServerFact, SESSION_KEYWORDS } from '../catalog/built-ins.js';
import { assignedFields } from './assigned-fields.js';
import { isName, isString, syntaxOf, type Token, tokensOf } from './tokens.js';

/** What a function's source says, as far as its words show. We do not parse it. */
export interface SourceNames {
  /** Every word. Any of them may name a relation that it reads. */
  readonly words: ReadonlySet<string>;
  /** The words that have no dot before or after them, so that the search path gives their meaning. */
  readonly unqualified: ReadonlySet<string>;
  /** Its operators, and the words that stand as `f` does in `f(x)` or `(x).f`. */
  readonly called: readonly Name[];
  /** The relations that it writes to. */
  readonly written: readonly Written[];
  /** The fields of `NEW` that it sets, or `WHOLE_ROW`. */
  readonly assigned: ReadonlySet<string>;
  /** The temporary tables that it alters or drops. Where one is absent, a real table of its name is hit. */
  readonly alteredTemporary: readonly string[];
  /** It builds SQL as it runs, or has a command whose effect we do not follow. */
  readonly isDynamic: boolean;
  /** It has a CREATE, an ALTER or a DROP of anything but a temporary table. */
  readonly changesSchema: boolean;
  readonly changesSession: boolean;
  readonly locks: boolean;
}

export interface Name {
  readonly schema?: string;
  readonly name: string;
}

interface Written extends Name {
  /** With a plain INSERT no foreign key cascades. */
  readonly how: 'insert' | 'truncate' | 'any';
}

type Command = readonly Token[];

const SCHEMA_CHANGES = ['create', 'alter', 'drop'];
/** Commands whose effect we do not follow. A DO is left only if we could not read its block. */
const UNFOLLOWED = ['refresh', 'copy', 'import', 'do', 'grant', 'revoke'];
const STARTS_COMMAND = new Set('declare begin then else loop'.split(' '));
/** The commands that do what a function does. */
const COMMAND_FUNCTIONS = new Map([
  ['notify', 'pg_notify'],
  ['show', 'current_setting'],
]);
const MAX_NESTED_BLOCKS = 8;

export function namesIn(source: string): SourceNames {
  const commands = commandsOf(source, 0);
  const tokens = commands.flat();
  const syntax = tokens.map(syntaxOf);
  const verbs = commands.map(verbOf);
  const temporary = new Set(commands.flatMap(temporaryTableOf));
  const isTemporary = ({ schema, name }: Name): boolean =>
    schema === undefined ? temporary.has(name) : schema === 'pg_temp';
  const altered = commands
    .filter((_, index) => SCHEMA_CHANGES.includes(verbs[index]))
    .flatMap((command) => (temporaryTableOf(command).length > 0 ? [] : alteredBy(command)));
  const changesSchema = !altered.every((name) => name && isTemporary(name));
  const hasUpsert = syntax.includes('conflict');
  const buildsSql = syntax.some((text, at) => text === 'execute' && syntax[at - 1] !== '.');
  // The SQL that it builds is in its strings.
  const calledInStrings = buildsSql ? tokens.filter(isString).flatMap(sessionCallsIn) : [];
  return {
    words: new Set(tokens.filter(isName).map(({ text }) => text)),
    unqualified: new Set(
      tokens
        .filter((token, at) => isName(token) && syntax[at - 1] !== '.' && syntax[at + 1] !== '.')
        .map(({ text }) => text),
    ),
    called: distinct([...commands.flatMap(callsIn), ...calledInStrings]),
    written: distinct(commands.flatMap((command) => writesIn(command, hasUpsert))).filter(
      ({ schema }) => schema !== 'pg_temp',
    ),
    assigned: assignedFields(commands),
    alteredTemporary: altered.flatMap((one) => (one && !one.schema ? one.name : [])),
    isDynamic: buildsSql || changesSchema || verbs.some((verb) => UNFOLLOWED.includes(verb)),
    changesSchema,
    changesSession: /search_path|set\s+(local\s+|session\s+)?role\b/i.test(source),
    locks: verbs.includes('lock') || /\bfor (no key |key )?(update|share)\b/.test(syntax.join(' ')),
  };
}

/** Cuts the source wherever a command may start. A nested DO gives the commands of its block. */
function commandsOf(source: string, depth: number): Command[] {
  const commands: Token[][] = [[]];
  for (const token of tokensOf(source)) {
    const command = commands[commands.length - 1];
    const text = syntaxOf(token);
    if (text === ';' || (STARTS_COMMAND.has(text) && !needsName(command))) commands.push([]);
    else command.push(token);
  }
  return commands.flatMap((command) => {
    const block = depth < MAX_NESTED_BLOCKS ? blockOf(command) : undefined;
    if (block !== undefined) return commandsOf(block, depth + 1);
    return command.length > 0 ? [command] : [];
  });
}

/** A table may be called `loop` or `begin`. */
function needsName(command: Command): boolean {
  const [before, last] = [syntaxOf(command.at(-2)), syntaxOf(command.at(-1))];
  if (last === 'update') return before !== 'for' && before !== 'key';
  return ['.', '(', ',', 'from', 'join', 'into', 'table', 'only', 'truncate'].includes(last);
}

/** The command's first word, unless that is a variable, as in `copy := new`. */
function verbOf(command: Command): string {
  return [':=', '=', '.'].includes(syntaxOf(command.at(1))) ? '' : syntaxOf(command[0]);
}

function blockOf(command: Command): string | undefined {
  if (syntaxOf(command.at(0)) !== 'do') return undefined;
  const others = command.filter(({ text }) => !['do', 'language', 'plpgsql'].includes(text));
  return others.length === 1 && others[0].kind === 'dollar string' ? others[0].text : undefined;
}

function callsIn(command: Command): Name[] {
  const syntax = command.map(syntaxOf);
  const calls = command.flatMap((token, at): Name | Name[] => {
    const { kind, text: name } = token;
    if (kind === 'operator') return { name };
    if (!isName(token)) return [];
    const isQualified = syntax[at - 1] === '.';
    if (name === 'current_setting' && isServerFact(command.at(at + 2)?.text)) return [];
    if (isQualified && syntax[at - 2] === ')') return { name };
    if (syntax[at + 1] === '(')
      return { name, schema: isQualified ? command.at(at - 2)?.text : undefined };
    if (name === 'pg_settings') return { name: 'pg_show_all_settings' };
    const same =
      isQualified || syntax[at - 1] === 'as' ? undefined : SESSION_KEYWORDS.get(syntax[at]);
    return same === undefined ? [] : { name: same };
  });
  const same = COMMAND_FUNCTIONS.get(verbOf(command));
  return same === undefined ? calls : [...calls, { name: same }];
}

function sessionCallsIn({ text }: Token): Name[] {
  const [word] = /\b(current_(setting|user|role|schema)|session_user)\b/i.exec(text) ?? [];
  const name = word?.toLowerCase();
  return name === undefined ? [] : [{ name: SESSION_KEYWORDS.get(name) ?? name }];
}

function writesIn(command: Command, hasUpsert: boolean): Written[] {
  if (verbOf(command) === 'truncate')
    return namesAt(command, 1).map((name) => ({ ...name, how: 'truncate' }));
  const syntax = command.map(syntaxOf);
  return syntax.flatMap((text, at): Written[] => {
    const pair = `${syntax[at - 1]} ${text}`;
    const isUpdate = text === 'update' && !['do', 'for', 'key'].includes(syntax[at - 1]);
    if (!isUpdate && !['delete from', 'insert into', 'merge into'].includes(pair)) return [];
    const how = pair === 'insert into' && !hasUpsert ? 'insert' : 'any';
    return namesAt(command, at + 1, 1).map((name) => ({ ...name, how }));
  });
}

/** The table that the command creates, if that is temporary. */
function temporaryTableOf(command: Command): string[] {
  const start = command.slice(0, 4).map(syntaxOf);
  if (start[0] !== 'create' || !start.includes('table')) return [];
  const saysSo = /^create (local |global )?temp(orary)? table/.test(start.join(' '));
  return namesAt(command, start.indexOf('table') + 1, 1)
    .filter(({ schema }) => saysSo || schema === 'pg_temp')
    .map(({ name }) => name);
}

/** The tables that a CREATE, an ALTER or a DROP changes. `undefined` stands for anything else. */
function alteredBy(command: Command): (Name | undefined)[] {
  const syntax = command.map(syntaxOf);
  const start = syntax.slice(0, 3).join(' ');
  if (/^create (unique )?index/.test(start)) return namesAt(command, syntax.indexOf('on') + 1, 1);
  if (start.startsWith('alter table')) return namesAt(command, 2, 1);
  return start.startsWith('drop table') ? namesAt(command, 2) : [undefined];
}

const BEFORE_NAME = ['table', 'only', 'if', 'not', 'exists', '('];

/** The names in the list that starts there. */
function namesAt(command: Command, start: number, limit = Infinity): Name[] {
  const names: Name[] = [];
  for (let at = start; names.length < limit; at++) {
    while (BEFORE_NAME.includes(syntaxOf(command.at(at)))) at++;
    let schema: string | undefined;
    for (; syntaxOf(command.at(at + 1)) === '.'; at += 2) schema = command[at].text;
    const token = command.at(at++);
    if (isName(token)) names.push({ schema, name: token.text });
    while (['*', ')'].includes(syntaxOf(command.at(at)))) at++;
    if (syntaxOf(command.at(at)) !== ',') break;
  }
  return names;
}

function distinct<Item>(items: readonly Item[]): Item[] {
  return [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];
}
