import { typeName } from '../prototypes.js';
import { UnstorableValueError } from '../unstorable.js';

/** The keys that lead from the whole value to a part of it. */
export type Path = readonly (string | number)[];

const SHOWN_STEPS = 8;

const USE_PLAIN_DATA = 'Leave it out of the value, or replace it with plain data';

export function refusal(path: Path, problem: string, remedy: string): UnstorableValueError {
  const steps = path.slice(0, SHOWN_STEPS).map(step).join('');
  const place = path.length
    ? `value${steps}${path.length > SHOWN_STEPS ? '...' : ''}`
    : 'the value';
  return new UnstorableValueError(`${place} ${problem}. ${remedy}.`);
}

/** The remedy for an instance that cannot be rebuilt from its properties. */
export function remedyFor(owner: object | undefined): string {
  const name = owner && typeName(owner);
  if (!name || name === 'Object' || name === 'Array') return USE_PLAIN_DATA;
  return `Add a codec for ${name} to the "codecs" option, or replace it with plain data`;
}

function step(key: string | number): string {
  return /^[a-z_$][\w$]*$/i.test(String(key)) ? `.${key}` : `[${JSON.stringify(key)}]`;
}
