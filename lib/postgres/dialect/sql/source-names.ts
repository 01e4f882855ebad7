/** What a function's source says, as far as its words show. We do not parse it. */
export interface SourceNames {
  /** Every word. Any of them may name a relation that it reads. */
  readonly words: ReadonlySet<string>;
  /** Its operators, and the words that stand as `f` does in `f(x)` or `(x).f`. */
  readonly called: ReadonlySet<string>;
  /** The relations that it writes to. */
  readonly written: readonly Written[];
  /** The fields of `NEW` that it sets, or `new` itself if it may replace the whole row. */
  readonly assigned: ReadonlySet<string>;
  /** It builds SQL as it runs, or has a command whose effect we do not follow. */
  readonly isDynamic: boolean;
  /** It has a CREATE, an ALTER or a DROP. */
  readonly changesSchema: boolean;
  readonly changesSession: boolean;
  readonly locks: boolean;
  /** How many statements it has. */
  readonly statements: number;
}

interface Written {
  readonly schema?: string;
  readonly name: string;
  /** It is a plain INSERT, so no foreign key cascades. */
  readonly onlyInserts: boolean;
}

const TOKEN = new RegExp(
  [
    /--[^\n]*/,
    /\/\*[^]*?\*\//,
    /e'[^'\\]*(?:(?:\\[^]|'')[^'\\]*)*'/,
    /'[^']*'/,
    /\$([a-z_]\w*|)\$[^]*?\$\1\$/,
    /(?:"[^"]*")+/,
    /[a-z_\u0080-\uffff][\w$\u0080-\uffff]*/,
    /:=|[.(),;=]/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'gi',
);

const OPERATOR = /[-+*/<>=~!@#%^&|`?]+/g;

const SCHEMA_CHANGES = ['create', 'alter', 'drop'];
/** Commands whose effect we do not follow. */
const UNFOLLOWED = [...SCHEMA_CHANGES, 'truncate', 'refresh', 'copy', 'import'];
const STARTS_COMMAND = new Set('; begin then else loop'.split(' '));
const MAX_NAME_LENGTH = 63;

export function namesIn(source: string): SourceNames {
  const { tokens, hasNestedComment } = tokensOf(source);
  const words = new Set(tokens);
  const called = new Set<string>(source.match(OPERATOR));
  const assigned = new Set<string>();
  const written: Written[] = [];
  /** `NEW`, and the variables that are given a copy of it. */
  const rows = new Set(['new', ...tokens.filter((_, index) => isCopyOfNew(tokens, index))]);
  /** Whether the token is in the list of variables after an `INTO`. */
  let isTarget = false;

  tokens.forEach((token, index) => {
    const [before = ';', next, second, third] = [-1, 1, 2, 3].map(
      (step) => tokens[index + step] as string | undefined,
    );
    if (next === '(' || (before === '.' && tokens[index - 2] === ')')) called.add(token);
    const isSet = isTarget || STARTS_COMMAND.has(before) || [next, third].includes(':=');
    if (rows.has(token) && isSet && !isCopyOfNew(tokens, index))
      assigned.add(next === '.' && second ? second : 'new');
    if (token === 'return' && ![...rows, 'old', 'null', 'coalesce', ';'].includes(next ?? ';'))
      assigned.add('new');
    if (token === 'update' || (token === 'from' && before === 'delete') || token === 'into') {
      const isCommand = token !== 'into' || before === 'insert' || before === 'merge';
      const onlyInserts = before === 'insert' && token === 'into' && !words.has('conflict');
      const start = next === 'only' ? index + 2 : index + 1;
      if (isCommand) written.push({ ...nameAt(tokens, start), onlyInserts });
      else isTarget = true;
    } else if (token === ';' || token === 'from') {
      isTarget = false;
    }
  });
  const hasCommand = (commands: readonly string[]): boolean =>
    tokens.some(
      (token, index) => commands.includes(token) && STARTS_COMMAND.has(tokens[index - 1] ?? ';'),
    );
  return {
    words,
    called,
    written,
    assigned,
    isDynamic: hasNestedComment || words.has('execute') || hasCommand(UNFOLLOWED),
    changesSchema: hasCommand(SCHEMA_CHANGES),
    changesSession: /search_path|set\s+(local\s+|session\s+)?role\b/i.test(source),
    locks: /\bfor (no key |key )?(update|share)\b|\block table\b/.test(tokens.join(' ')),
    statements: 1 + tokens.slice(0, -1).filter((token) => token === ';').length,
  };
}

/** Names as PostgreSQL folds them, and some punctuation. Comments and strings are left out. */
function tokensOf(source: string): { tokens: string[]; hasNestedComment: boolean } {
  const tokens: string[] = [];
  let hasNestedComment = false;
  for (const [token] of source.matchAll(TOKEN)) {
    if (token.startsWith('/*')) hasNestedComment ||= token.includes('/*', 2);
    if (/^(--|\/\*|e?'|\$)/i.test(token)) continue;
    const name = token.startsWith('"')
      ? token.slice(1, -1).replaceAll('""', '"')
      : token.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
    tokens.push(name.slice(0, MAX_NAME_LENGTH));
  }
  return { tokens, hasNestedComment };
}

function isCopyOfNew(tokens: readonly string[], at: number): boolean {
  return tokens[at + 1] === ':=' && tokens[at + 2] === 'new' && tokens[at + 3] === ';';
}

function nameAt(tokens: readonly string[], start: number): { schema?: string; name: string } {
  let end = start;
  while (tokens[end + 1] === '.') end += 2;
  return { schema: end > start ? tokens[end - 2] : undefined, name: tokens[end] };
}
