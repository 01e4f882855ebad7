import type { Node } from 'libpg-query';
import type { KeyType, Operand } from '../../../follow/sql/keys.js';
import { as, partsOf } from './ast.js';

/** The casts that leave a value of each type as it is. */
const HARMLESS_CASTS: Record<KeyType, readonly string[]> = {
  integer: ['int2', 'int4', 'int8'],
  uuid: ['uuid'],
  text: ['text', 'varchar'],
};

/** The operand, if the node is a plain value for a column of that type. */
export function operandOf(
  node: Node | undefined,
  type: KeyType | null,
  isList = false,
): Operand | undefined {
  const cast = as('TypeCast', node);
  if (cast) {
    const name = partsOf(cast.typeName?.names).at(-1) ?? '';
    const isHarmless =
      type !== null && HARMLESS_CASTS[type].includes(name) && !cast.typeName?.typmods;
    return isHarmless ? operandOf(cast.arg, type, isList) : undefined;
  }
  const parameter = as('ParamRef', node)?.number;
  if (parameter !== undefined) return { parameter: parameter - 1, isList };
  const { ival, fval, sval, isnull } = as('A_Const', node) ?? {};
  if (isnull) return { literal: null };
  // The parser gives a large integer as a float, and leaves out a zero and an empty string.
  const number = ival ? String(ival.ival ?? 0) : type === 'text' ? undefined : fval?.fval;
  const literal = sval ? (sval.sval ?? '') : number;
  return literal === undefined || isList ? undefined : { literal };
}
