/* Splits SQL or PL/pgSQL into tokens. It reads each character once, whatever the text is. */

export interface Token {
  /** A `'word'` may be a keyword, and a `'name'` stood in double quotes. */
  readonly kind: 'word' | 'name' | 'string' | 'dollar string' | 'operator' | 'punctuation';
  /** A word as PostgreSQL folds it. A name or a string is without its quotes. */
  readonly text: string;
  /** Where it begins in the source. */
  readonly start: number;
}

const MAX_NAME_LENGTH = 63;
const LETTER = 'a-zA-Z_\\u0080-\\uffff';
const NEXT = new RegExp(
  [
    String.raw`(--|/\*|[eE]?'|"|\$(?:[${LETTER}][${LETTER}\d]*)?\$)`,
    String.raw`([${LETTER}][${LETTER}\d$]*)`,
    String.raw`(:=|[.(),;[])`,
    // A comment ends an operator.
    '(?:[+*<>=~!@#%^&|`?]|-(?!-)|/(?!\\*)){1,63}',
  ].join('|'),
  'g',
);

/** Leaves out comments, numbers and parameters. What is never closed runs to the end of the source. */
export function* tokensOf(source: string): Generator<Token> {
  for (let at = 0; at < source.length;) {
    NEXT.lastIndex = at;
    const match = NEXT.exec(source);
    if (match === null) return;
    const [text, start] = [match[0], match.index];
    const [, opening, word, punctuation] = match as (string | undefined)[];
    at = start + text.length;
    if (word !== undefined) {
      const folded = word.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
      yield { kind: 'word', text: folded.slice(0, MAX_NAME_LENGTH), start };
    } else if (punctuation !== undefined) {
      yield { kind: 'punctuation', text, start };
    } else if (opening === undefined) {
      // `a=-1` has the operator `=`. Only an operator with an unusual character may end in a sign.
      const operator = /[~!@#%^&|`?]/.test(text) ? text : text.replace(/(?<=.)[+-]+$/, '');
      at = start + operator.length;
      yield { kind: 'operator', text: operator, start };
    } else if (opening === '--') {
      at = find(/[\n\r]/g, source, at);
    } else if (opening === '/*') {
      at = endOfComment(source, at);
    } else if (opening.startsWith('$')) {
      const found = source.indexOf(opening, at);
      const end = found < 0 ? source.length : found;
      yield { kind: 'dollar string', text: source.slice(at, end), start };
      at = end + opening.length;
    } else {
      const end = closingQuote(source, at, opening);
      const inside = source.slice(at, end);
      yield opening === '"'
        ? { kind: 'name', text: inside.replaceAll('""', '"').slice(0, MAX_NAME_LENGTH), start }
        : { kind: 'string', text: inside, start };
      at = end + 1;
    }
  }
}

/** The token's text, if it is a keyword, an operator or punctuation. Otherwise the empty string. */
export function syntaxOf(token: Token | undefined): string {
  return token === undefined || token.kind === 'name' || isString(token) ? '' : token.text;
}

export function isName(token: Token | undefined): token is Token & { kind: 'word' | 'name' } {
  return token?.kind === 'word' || token?.kind === 'name';
}

export function isString({ kind }: Token): boolean {
  return kind === 'string' || kind === 'dollar string';
}

function find(pattern: RegExp, source: string, from: number): number {
  pattern.lastIndex = from;
  return pattern.exec(source)?.index ?? source.length;
}

function endOfComment(source: string, from: number): number {
  let at = from;
  for (let depth = 1; depth > 0 && at < source.length; at += 2) {
    at = find(/\/\*|\*\//g, source, at);
    depth += source[at] === '/' ? 1 : -1;
  }
  return at;
}

/** A doubled quote does not close. In `E'…'`, nor does a quote after a backslash. */
function closingQuote(source: string, from: number, opening: string): number {
  const stop = opening === '"' ? /"/g : opening === "'" ? /'/g : /['\\]/g;
  let at = find(stop, source, from);
  while (at < source.length && (source[at] === '\\' || source[at + 1] === source[at]))
    at = find(stop, source, at + 2);
  return at;
}
