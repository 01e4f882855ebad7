export type Spread = (template: object) => object;

/**
 * V8 copies an object in one step where `{ ...object }` has seen at most four shapes, and property
 * by property, several times slower, from then on. It counts for each place in the source, so
 * closures cannot stand in for these repetitions.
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

const MOST_SHAPES = SPREADS.length * 4;
/** An object with more to its keys than this is a dictionary, whose shape will not come again. */
const LONGEST_SHAPE = 1024;

const assigned = new Map<string, Spread>();
const anyShape: Spread = (template) => ({ ...template });

/** A shallow copier for plain objects with these keys. The choice affects only its speed. */
export function spreadFor(keys: readonly PropertyKey[]): Spread {
  const shape = keys.join();
  let spread = assigned.get(shape);
  if (spread === undefined && assigned.size < MOST_SHAPES && shape.length <= LONGEST_SHAPE) {
    spread = SPREADS[assigned.size % SPREADS.length];
    assigned.set(shape, spread);
  }
  return spread ?? anyShape;
}
