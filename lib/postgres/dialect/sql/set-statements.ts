import type { Node } from 'libpg-query';
import type { Operand } from '../../../follow/sql/keys.js';
import { as, type Body, findAll, partsOf } from './ast.js';
import { operandOf } from './operands.js';

/** A `SET` or a `RESET`. */
export type SetStatement =
  | Setting
  | { readonly kind: 'isolation'; readonly isolation: Isolation; readonly isLocal: boolean }
  | { readonly kind: 'harmless' };

interface Setting {
  readonly kind: 'set';
  readonly name: string;
  /** `null` puts the default back. */
  readonly value: string | null;
  readonly isLocal: boolean;
  /** The search path that it sets, if that is certain. */
  readonly path?: readonly string[];
}

/** With `'snapshot'`, a transaction sees the data as at its start, and with `'imported'` as at another's. */
export type Isolation = 'read committed' | 'snapshot' | 'imported' | undefined;

/** A call of `set_config`. A part is absent if it is no plain value. */
export interface SetConfig {
  readonly name: Operand | undefined;
  readonly value: Operand | undefined;
  readonly isLocal: boolean;
}

export function setStatement(set: Body<'VariableSetStmt'>): SetStatement {
  const { kind, args = [], is_local: isLocal = false } = set;
  // RESET ALL has no name.
  const name = set.name?.toLowerCase() ?? 'search_path';
  const isolation = /transaction|characteristics/.test(name) ? isolationIn(set) : undefined;
  if (isolation) return { kind: 'isolation', isolation, isLocal: name.startsWith('transaction') };
  if (kind === 'VAR_SET_CURRENT' || kind === 'VAR_SET_MULTI') return { kind: 'harmless' };
  if (kind !== 'VAR_SET_VALUE') return { kind: 'set', name, value: null, isLocal };

  const texts = args.map(textOf);
  if (name !== 'search_path') return { kind: 'set', name, value: texts.join(), isLocal };
  const value = texts.map((schema) => `"${schema.replaceAll('"', '""')}"`).join();
  return { kind: 'set', name, value, isLocal, path: value.includes('$') ? undefined : texts };
}

export function setConfigsIn(node: Node): SetConfig[] | undefined {
  const calls = [...findAll('FuncCall', node)]
    .filter(({ funcname }) => partsOf(funcname).at(-1) === 'set_config')
    .map(({ args = [] }) => ({
      name: operandOf(args[0], 'text'),
      value: operandOf(args[1], 'text'),
      isLocal: as('A_Const', args[2])?.boolval?.boolval === true,
    }));
  return calls.length > 0 ? calls : undefined;
}

/** The schemas in the value of `search_path`. */
export function schemasIn(path: string): string[] {
  return [...path.matchAll(/"((?:[^"]|"")*)"|[^\s,]+/g)].map(
    (match) => match.at(1)?.replaceAll('""', '"') ?? match[0].toLowerCase(),
  );
}

export function isolationIn(node: object): Isolation {
  const words = JSON.stringify(node);
  if (words.includes('TRANSACTION SNAPSHOT')) return 'imported';
  if (/repeatable read|serializable/i.test(words)) return 'snapshot';
  return /read (un)?committed/i.test(words) ? 'read committed' : undefined;
}

function textOf(node: Node): string {
  const withoutPlace = (key: string, value: unknown): unknown =>
    key === 'location' ? undefined : value;
  const { sval } = as('A_Const', node) ?? {};
  return sval ? (sval.sval ?? '') : JSON.stringify(node, withoutPlace);
}
