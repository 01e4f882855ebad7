import type { Node, ParseResult } from 'libpg-query';
import { ExpiringMap } from '../../expiring-map/expiring-map.js';
import type { Catalog } from '../catalog/catalog.js';
import { Effects } from '../catalog/effects.js';
import type { Plan } from './plan.js';
import { planOf } from './planner.js';
import { Query } from './query.js';
import { namesIn } from './source-names.js';
import { classify, type Statement } from './statements.js';
import { withoutTemporaryFunction } from './temporary-functions.js';

/** No other client writes both a schema before each column and an OFFSET in every SELECT. */
const PRISMA_READ = /^SELECT "[^"]+"\."[^"]+"\."[^"]+".* OFFSET \$\d/;

/** The parser takes about a tenth of a second for this much. */
const MAX_PARSED_LENGTH = 250_000;
/** Some ORMs write values into the text, so the texts that are remembered need a limit. */
const MAX_REMEMBERED_BYTES = 16 * 2 ** 20;
const BYTES_PER_TEXT = 3000;

/** Parses each distinct text once. */
export class Parser {
  private readonly remembered = new ExpiringMap<string, readonly Statement[]>({
    maxBytes: MAX_REMEMBERED_BYTES,
    sizeOf: (statements, text) => BYTES_PER_TEXT * statements.length + 2 * text.length,
  });

  constructor(private readonly parse: (text: string) => ParseResult) {}

  /** Returns nothing if the text cannot be parsed. */
  statementsOf(text: string): readonly Statement[] | undefined {
    let statements = this.remembered.get(text);
    if (statements) return statements;
    if (text.length > MAX_PARSED_LENGTH && isOneLongStatement(text))
      return [{ kind: 'query', query: new Query(false, (catalog) => planByWords(text, catalog)) }];
    try {
      statements = this.nodesOf(text).map((node, index) =>
        classify(node, (pick) => {
          // A tree is large, so it is kept only until its first plan. Any later plan parses again.
          let kept: Node | undefined = node;
          return new Query(PRISMA_READ.test(text), (catalog, searchPath) => {
            const tree = kept ?? this.nodesOf(text)[index];
            kept = undefined;
            return planOf(pick(tree), catalog, searchPath);
          });
        }),
      );
    } catch {
      return undefined;
    }
    this.remembered.set(text, statements);
    return statements;
  }

  private nodesOf(text: string): Node[] {
    if (text.trim() === '') return [];
    return withoutTemporaryFunction(
      (this.parse(text).stmts ?? []).flatMap(({ stmt }) => stmt ?? []),
    );
  }
}

/** A bulk write with its values in the text, as some ORMs send it. */
function isOneLongStatement(text: string): boolean {
  return /^\s*(insert|update|delete|select|with)\b/i.test(text) && namesIn(text).statements === 1;
}

function planByWords(text: string, catalog: Catalog): Plan {
  const effects = new Effects(catalog);
  const names = namesIn(text);
  effects.runSource(names, true, 'a very long statement');
  const isKnown = (name: string): boolean => catalog.relationsNamed(name).length > 0;
  // In `DO UPDATE SET`, the word after UPDATE is no table.
  effects.hasUnknownName = names.written.some(({ name }) => name !== 'set' && !isKnown(name));
  if (effects.hasUnknownName)
    effects.touchAnything(true, 'a very long statement has an unknown name');
  return { reads: [], writes: [], effects, locks: false, needsSearchPath: false };
}
