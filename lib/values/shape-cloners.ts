export type Spread = (template: object) => object;

/**
 * V8 runs `{ ...object }` in one step as long as that expression has seen at most four object shapes.
 * After that it copies property by property, which is several times slower. V8 counts the shapes for
 * each place in the source, so the expression is repeated here. A loop that made closures would not do.
 */
// prettier-ignore
const SPREADS: readonly Spread[] = [
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
  (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }), (o) => ({ ...o }),
];

const MAX_SHAPES = SPREADS.length * 4;
/** An object whose keys are longer than this in total is a dictionary, whose shape will not repeat. */
const MAX_SHAPE_LENGTH = 1024;

/** The shapes that have a copier, by their last key. To join all keys would slow each miss. */
const assigned = new Map<
  PropertyKey | undefined,
  { keys: readonly PropertyKey[]; spread: Spread }[]
>();
let shapeCount = 0;
const anyShape: Spread = (template) => ({ ...template });

/** A shallow copier for plain objects with these keys. The choice affects only its speed. */
export function spreadFor(keys: readonly PropertyKey[]): Spread {
  const similar = assigned.get(keys.at(-1)) ?? [];
  for (const shape of similar) if (isSameList(shape.keys, keys)) return shape.spread;
  if (shapeCount === MAX_SHAPES || keys.join().length > MAX_SHAPE_LENGTH) return anyShape;
  const spread = SPREADS[shapeCount++ % SPREADS.length];
  assigned.set(keys.at(-1), [...similar, { keys, spread }]);
  return spread;
}

export function isSameList(a: readonly unknown[], b: readonly unknown[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}
