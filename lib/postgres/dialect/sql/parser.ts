import type { Node, ParseResult } from 'libpg-query';
import { ExpiringMap } from '../../../expiring-map/expiring-map.js';
import type { Catalog } from '../catalog/catalog.js';
import { Effects } from '../catalog/effects.js';
import { parameterize } from './literals.js';
import type { Plan } from '../../../follow/sql/plan.js';
import { planOf } from './planner.js';
import { Query } from './query.js';
import { namesIn } from './source-names.js';
import { classify, innerOf, type Statement } from './statements.js';
import { withoutTemporaryFunction } from './temporary-functions.js';

/** No other client writes both a schema before each column and an OFFSET in every SELECT. */
const PRISMA_READ = /^SELECT "[^"]+"\."[^"]+"\."[^"]+".* OFFSET \$\d/;

/** The parser takes about a tenth of a second for this much. */
const MAX_PARSED_LENGTH = 250_000;
/** An application may build new texts for ever, so those that are remembered need a limit. */
const MAX_REMEMBERED_BYTES = 16 * 2 ** 20;
const BYTES_PER_TEXT = 3000;

/** Parses each distinct text once. */
export class Parser {
  private readonly remembered = new ExpiringMap<string, readonly Statement[]>({
    maxBytes: MAX_REMEMBERED_BYTES,
    sizeOf: (statements, text) => BYTES_PER_TEXT * statements.length + 2 * text.length,
  });
  /** A tree is large, so only the latest stay, for their first plan. Any later plan parses again. */
  private readonly trees = new ExpiringMap<string, Node[]>({
    max: 64,
    maxBytes: MAX_PARSED_LENGTH,
    sizeOf: (_nodes, text) => text.length,
  });

  constructor(private readonly parse: (text: string) => ParseResult) {}

  /** Returns nothing if the text cannot be parsed. */
  statementsOf(text: string): readonly Statement[] | undefined {
    return this.remembered.get(text) ?? this.withoutValues(text) ?? this.parseNew(text);
  }

  /** The text's one query, parsed once for all the texts that differ from it only in their values. */
  private withoutValues(original: string): Statement[] | undefined {
    if (original.length > MAX_PARSED_LENGTH) return undefined;
    const { text, values } = parameterize(original) ?? {};
    if (text === undefined) return undefined;
    // In some places the grammar takes no parameter, as in `varchar(10)`.
    const statements = this.remembered.get(text) ?? this.parseNew(text);
    const only = statements?.length === 1 ? statements[0] : undefined;
    return only?.kind === 'query' ? [{ ...only, parameters: values }] : undefined;
  }

  private parseNew(text: string): readonly Statement[] | undefined {
    try {
      if (text.length > MAX_PARSED_LENGTH && isOneLongStatement(text))
        return [
          { kind: 'query', query: new Query(false, (catalog) => planByWords(text, catalog)) },
        ];
      const statements = this.nodesOf(text).map((node, index) =>
        classify(node, (isInner) => this.queryAt(text, index, isInner)),
      );
      this.remembered.set(text, statements);
      return statements;
    } catch {
      return undefined;
    }
  }

  private queryAt(text: string, index: number, isInner: boolean): Query {
    return new Query(PRISMA_READ.test(text), (catalog, searchPath) => {
      const node = this.nodesOf(text)[index];
      return planOf(isInner ? innerOf(node) : node, catalog, searchPath);
    });
  }

  private nodesOf(text: string): Node[] {
    if (text.trim() === '') return [];
    const nodes =
      this.trees.get(text) ??
      withoutTemporaryFunction((this.parse(text).stmts ?? []).flatMap(({ stmt }) => stmt ?? []));
    this.trees.set(text, nodes);
    return nodes;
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
    effects.touchAnything(true, {
      reason: 'unknown-name',
      cause: 'a very long statement has an unknown name',
    });
  return { reads: [], writes: [], effects, needsSearchPath: false };
}
