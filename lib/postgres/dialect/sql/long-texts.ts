import type { Catalog } from '../catalog/catalog.js';
import { Effects } from '../catalog/effects.js';
import type { PostgresPlan } from './planner.js';
import { Query } from './query.js';
import { namesIn, type SourceNames } from './source-names.js';
import type { Statement } from './statements.js';
import { syntaxOf, tokensOf } from './tokens.js';

/* Follows a text that is too long to parse, such as a seed file or a bulk write with its values. */

/** The parser takes about a tenth of a second for this much. */
export const MAX_PARSED_LENGTH = 250_000;

const QUERIES = 'select insert update delete merge with values table truncate ('.split(' ');
const SCHEMA_CHANGES = 'create alter drop grant revoke'.split(' ');

interface Piece {
  readonly firstWord: string;
  readonly text: string;
}

/**
 * One statement for each that the server will answer. `parse` gets those that are neither queries nor
 * changes of the schema, such as BEGIN, COMMIT and SET, since they decide when the writes count.
 */
export function statementsOfLongText(
  text: string,
  parse: (statement: string) => readonly Statement[],
): Statement[] {
  const pieces = piecesOf(text);
  let names: SourceNames | undefined;
  const query = new Query(false, (catalog) =>
    planByWords((names ??= namesIn(text)), catalog, pieces.length > 1),
  );
  return pieces.flatMap(({ firstWord, text: piece }) => {
    if (QUERIES.includes(firstWord)) return { kind: 'query', query };
    const isParsed = !SCHEMA_CHANGES.includes(firstWord) && piece.length <= MAX_PARSED_LENGTH;
    return isParsed ? parse(piece) : { kind: 'schema change' };
  });
}

/** A semicolon ends a statement, unless it is in the parentheses of a rule or in a `BEGIN ATOMIC` body. */
function piecesOf(text: string): Piece[] {
  const pieces: Piece[] = [];
  let first: { word: string; start: number } | undefined;
  let [parentheses, blocks, previous] = [0, 0, ''];
  const endAt = (end: number): void => {
    if (first) pieces.push({ firstWord: first.word, text: text.slice(first.start, end) });
    first = undefined;
  };
  for (const token of tokensOf(text)) {
    const word = syntaxOf(token);
    if (word === ';' && parentheses + blocks === 0) endAt(token.start);
    else first ??= { word, start: token.start };
    if (word === '(') parentheses++;
    else if (word === ')') parentheses--;
    else if (word === 'atomic' && previous === 'begin') blocks++;
    // A statement inside a body cannot be END, so an END after a semicolon closes the body.
    else if (word === 'end' && blocks > 0 && [';', 'atomic'].includes(previous)) blocks--;
    previous = word;
  }
  endAt(text.length);
  return pieces;
}

/** The words of one statement tell its tables. Among many statements, any may change what names mean. */
function planByWords(names: SourceNames, catalog: Catalog, isOneOfMany: boolean): PostgresPlan {
  const effects = new Effects(catalog);
  const size = `more than ${MAX_PARSED_LENGTH.toLocaleString('en')} characters`;
  effects.runSource(names, true, `a statement of ${size}`);
  // In the `THEN UPDATE SET` of a MERGE, the word after UPDATE is no table.
  const unknown = names.written.find(
    ({ name }) => name !== 'set' && catalog.relationsNamed(name).length === 0,
  );
  effects.hasUnknownName ||= unknown !== undefined;
  if (isOneOfMany) {
    effects.touchAnything(true, {
      reason: 'unparsed',
      cause: `a text of several statements has ${size}`,
      remedy: 'Send its statements in shorter texts.',
    });
  } else if (unknown) {
    effects.touchAnything(true, {
      reason: 'unknown-name',
      cause: `the catalog has no table "${unknown.name}"`,
    });
  }
  return {
    reads: [],
    readsWithOffset: [],
    offsets: [],
    writes: [],
    effects,
    needsSearchPath: false,
    tableNames: [],
  };
}
