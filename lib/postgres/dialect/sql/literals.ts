/*
 * Sequelize and MikroORM write values into the text, so nearly every text that they send is new, and
 * parsing it costs more than running it. With the values taken out, those texts share one parse.
 */

const READS_OR_WRITES = /^\s*(?:select|insert|update|delete|with)\b/i;
const STRING = "'[^']*(?:''[^']*)*'";
const NEXT_WORD = 'and|or|where|from|order|limit|returning';

/**
 * Matches a value that stands alone after `=`, `(` or `,`, except the name of a setting and `'[]'`,
 * which the plan needs. It passes over other strings and over quoted names. The last group is whatever would need a
 * full lexer: a parameter, a dollar quote, a comment, a second statement.
 */
const TOKEN = new RegExp(
  String.raw`([=(,](?<!current_setting\() ?)(?!'\[\]')(${STRING}|0|[1-9]\d*)(?=[,)]|;?$| (?:${NEXT_WORD})\b)` +
    String.raw`|${STRING}|"[^"]*"|([$'"]|--|/\*|;\s*\S)`,
  'gi',
);

export interface Parameterized {
  readonly text: string;
  readonly values: readonly string[];
}

/** The text with parameters in place of its plain values. There is none in any doubt, or without values. */
export function parameterize(original: string): Parameterized | undefined {
  // Whether a backslash escapes a quote depends on what stands before the string.
  if (!READS_OR_WRITES.test(original) || original.includes('\\')) return undefined;
  const values: string[] = [];
  let text = '';
  let copied = 0;
  TOKEN.lastIndex = 0;
  for (let match; (match = TOKEN.exec(original));) {
    const [, before, value, doubt] = match as (string | undefined)[];
    if (doubt !== undefined) return undefined;
    if (value === undefined) continue;
    values.push(value.startsWith("'") ? value.slice(1, -1).replaceAll("''", "'") : value);
    text += `${original.slice(copied, match.index)}${before}$${values.length}`;
    copied = TOKEN.lastIndex;
  }
  return values.length > 0 ? { text: text + original.slice(copied), values } : undefined;
}
