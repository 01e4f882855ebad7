import { isString, syntaxOf, type Token, tokensOf } from './tokens.js';

const MAX_READ = 20_000;
const HEAD = 100;
const TAIL = 200;
/** What comes before one of these may hold data, such as the name of a cursor or a savepoint. */
const STARTS = 'select insert update delete merge with table truncate copy call do refresh'.split(
  ' ',
);
const WRAPPERS = ['prepare', 'declare', 'explain', '('];
/** A number with the letters that belong to it, a parameter, or one character that has no token. */
const BETWEEN = /\$?\d[\w.]*|[)\]:]/g;

/**
 * One statement of a text, with `?` for each value or list of values, and without comments. It is built
 * from tokens, so nothing else of the text can get into it.
 */
export function shapeOf(text: string, index: number): string {
  const parts = statementsOf(text.slice(0, MAX_READ)).at(index) ?? [];
  const start = parts.findIndex((part) => STARTS.includes(part));
  if (start < 0 || (start > 0 && !WRAPPERS.includes(parts[0]))) return '';
  const shape = parts
    .slice(start)
    .join(' ')
    // The pieces of one number.
    .replace(/(?:[.?] )+\?/g, '?')
    .replace(/(?<=[(.[]|: :) | (?=[),.\]]|: :)|(?<=:) (?=:)/g, '')
    .replace(/\?(?:, \?)+/g, '?')
    .replace(/(\([^()]*\))(?:, \1)+/g, '$1');
  return shape.length > HEAD + TAIL ? `${shape.slice(0, HEAD)} … ${shape.slice(-TAIL)}` : shape;
}

function statementsOf(text: string): string[][] {
  const statements: string[][] = [[]];
  let previous: Token | undefined;
  for (const token of [...tokensOf(text), undefined]) {
    const parts = statements[statements.length - 1];
    const gap = text.slice(previous ? endOf(previous, text) : 0, token?.start);
    for (const [found] of withoutComments(gap).matchAll(BETWEEN))
      parts.push(/\d/.test(found) ? '?' : found);
    if (token === undefined) break;
    previous = token;
    // `1e5`, `0xff` and `1.5` are read as several tokens.
    if (/^[\w.]/.test(token.text) && !isString(token) && isInNumber(text, token.start)) {
      if (parts.at(-1) !== '?') parts.push('?');
    } else if (syntaxOf(token) !== ';') parts.push(textOf(token, parts));
    else if (parts.length > 0) statements.push([]);
    // With `standard_conforming_strings` off, the string goes on after this quote.
    if (token.kind === 'string' && token.text.endsWith('\\')) break;
  }
  return statements;
}

function textOf(token: Token, before: readonly string[]): string {
  if (token.kind === 'name') return `"${token.text}"`;
  const isLiteral = /^(true|false|null)$/.test(syntaxOf(token));
  const isTest = before.at(-1) === 'is' || (before.at(-2) === 'is' && before.at(-1) === 'not');
  return isString(token) || (isLiteral && !isTest) ? '?' : token.text;
}

function isInNumber(text: string, at: number): boolean {
  return /(?<![\w$"])\d[\w.]*$/.test(text.slice(Math.max(at - 40, 0), at));
}

/** A token's text lacks its quotes, and that of a long name is cut. */
function endOf({ kind, text, start }: Token, source: string): number {
  if (kind === 'operator' || kind === 'punctuation') return start + text.length;
  if (kind === 'dollar string') {
    const quoteLength = source.indexOf('$', start + 1) + 1 - start;
    return start + text.length + 2 * quoteLength;
  }
  if (kind === 'string') return source.indexOf("'", start) + text.length + 2;
  const whole = kind === 'name' ? /"[^"]*(?:""[^"]*)*"?/y : /[\w$\u0080-\uffff]*/y;
  whole.lastIndex = start;
  return start + (whole.exec(source)?.[0].length ?? 0);
}

/** At worst it leaves a digit or a bracket of a nested comment, and a digit becomes `?`. */
function withoutComments(gap: string): string {
  return gap.replace(/--.*|\/\*[^]*?(?:\*\/|$)/g, ' ');
}
