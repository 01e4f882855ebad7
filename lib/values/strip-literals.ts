const COMMENT = /\/\/.*|\/\*[^]*?\*\//y;
const STRING = /"(?:[^"\\]|\\[^])*"|'(?:[^'\\]|\\[^])*'/y;
const REGEXP = /\/(?:[^/\\[\n]|\\.|\[(?:[^\]\\\n]|\\.)*\])+\//y;
/** The text of a template literal, from its start or a `}` to its end or the next `${`. */
const TEMPLATE_TEXT = /[`}](?:[^`\\$]|\\[^]|\$(?!\{))*(?:`|\$\{)/y;
const WORD_OR_SIGN = /[\p{ID_Continue}$#]+|\+\+|--|\s+|[^]/uy;

const ENDS_OPERAND = /[\p{ID_Continue}$)\]"]$|^\+\+$|^--$/u;
const TAKES_OPERAND = /^(?:return|typeof|case|in|of|void|delete|throw|else|do|yield|await)$/;
const TAKES_CONDITION = /^(?:if|while|for)$/;

/** JavaScript source without its comments, and with `"` in place of each piece of literal text. */
export function stripLiterals(source: string): string {
  /** The token before each bracket that is still open; a substitution counts as a bracket. */
  const open: string[] = [];
  let code = '';
  let previous = '';
  let slashDivides = false;
  let at = 0;

  const take = (pattern: RegExp): string | undefined => {
    pattern.lastIndex = at;
    const text = pattern.exec(source)?.[0];
    at += text?.length ?? 0;
    return text;
  };

  const nextToken = (): string => {
    if (take(COMMENT)) return ' ';
    if (take(STRING) ?? (!slashDivides && take(REGEXP))) return '"';
    const resumes = source[at] === '}' && open.at(-1) === '`';
    if (!resumes && source[at] !== '`') return take(WORD_OR_SIGN) ?? '';
    if (resumes) open.pop();
    if (!(take(TEMPLATE_TEXT) ?? take(WORD_OR_SIGN))?.endsWith('{')) return '"';
    open.push('`');
    return ',';
  };

  while (at < source.length) {
    const token = nextToken();
    code += token;
    if (token.trim() === '') continue;
    if (token === '(' || token === '{') open.push(previous);
    const opener = token === ')' || token === '}' ? open.pop() : undefined;
    const isKeyword = previous !== '.' && TAKES_OPERAND.test(token);
    slashDivides = ENDS_OPERAND.test(token) && !isKeyword && !TAKES_CONDITION.test(opener ?? '');
    previous = token;
  }
  return code;
}
