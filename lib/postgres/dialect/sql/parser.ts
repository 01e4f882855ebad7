import type { Node, ParseResult } from 'libpg-query';
import { ExpiringMap } from '../../../expiring-map/expiring-map.js';
import { parameterize } from './literals.js';
import { MAX_PARSED_LENGTH, statementsOfLongText } from './long-texts.js';
import { planOf } from './planner.js';
import { Query } from './query.js';
import { shapeOf } from './shape.js';
import { classify, innerOf, type Statement } from './statements.js';
import { withoutTemporaryFunction } from './temporary-functions.js';

/** No other client writes both a schema before each column and an OFFSET in every SELECT. */
const PRISMA_READ = /^SELECT "[^"]+"\."[^"]+"\."[^"]+".* OFFSET \$\d/;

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
    // With parameters for its values, a text may have grown past the limit. Its tree must still fit.
    sizeOf: (_nodes, text) => Math.min(text.length, MAX_PARSED_LENGTH),
  });

  constructor(private readonly parse: (text: string) => ParseResult) {}

  /** Returns nothing if the text cannot be parsed. */
  statementsOf(text: string): readonly Statement[] | undefined {
    try {
      if (text.length > MAX_PARSED_LENGTH)
        return statementsOfLongText(text, (one) => this.remembered.get(one) ?? this.parseNew(one));
      return this.remembered.get(text) ?? this.withoutValues(text) ?? this.parseNew(text);
    } catch {
      return undefined;
    }
  }

  /** The text's one query, parsed once for all the texts that differ from it only in their values. */
  private withoutValues(original: string): Statement[] | undefined {
    const { text, values } = parameterize(original) ?? {};
    if (text === undefined) return undefined;
    try {
      const statements = this.remembered.get(text) ?? this.parseNew(text);
      const only = statements.length === 1 ? statements[0] : undefined;
      return only?.kind === 'query' ? [{ ...only, parameters: values }] : undefined;
    } catch {
      // In some places the grammar takes no parameter, as in `varchar(10)`.
      return undefined;
    }
  }

  private parseNew(text: string): readonly Statement[] {
    const isPrismaRead = PRISMA_READ.test(text);
    const queryAt = (index: number, isInner: boolean): Query =>
      new Query(
        isPrismaRead,
        (catalog, names) => {
          const node = this.nodesOf(text)[index];
          return planOf(isInner ? innerOf(node) : node, catalog, names);
        },
        () => shapeOf(text, index),
      );
    const statements = this.nodesOf(text).map((node, index) =>
      classify(node, (isInner) => queryAt(index, isInner)),
    );
    this.remembered.set(text, statements);
    return statements;
  }

  private nodesOf(text: string): Node[] {
    const known = this.trees.get(text);
    if (known) return known;
    const { stmts = [] } = text.trim() === '' ? {} : this.parse(text);
    const nodes = withoutTemporaryFunction(stmts.flatMap(({ stmt }) => stmt ?? []));
    this.trees.set(text, nodes);
    return nodes;
  }
}
