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

const assigned = new Map<string, Spread>();
const anyShape: Spread = (template) => ({ ...template });

/** A shallow copier for plain objects with these keys. The choice affects only its speed. */
export function spreadFor(keys: readonly PropertyKey[]): Spread {
  const shape = keys.join();
  let spread = assigned.get(shape);
  if (spread === undefined && assigned.size < MAX_SHAPES && shape.length <= MAX_SHAPE_LENGTH) {
    spread = SPREADS[assigned.size % SPREADS.length];
    assigned.set(shape, spread);
  }
  return spread ?? anyShape;
}
