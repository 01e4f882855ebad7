import { types } from 'node:util';
import { isObject } from '../values/data-type.js';
import { typeName } from '../values/prototypes.js';
import { smallKey } from './small-key.js';
import { ENCODED, hashedIfLong, isOwnKey, type Key } from './key.js';
import { rememberLongKey } from './key-classes.js';
import { KeyWriter, Refusal } from './key-writer.js';

/** Why a call has no key. The reason names types only, since an argument may be a secret. */
export class Unkeyable {
  constructor(readonly reason: string) {}
}

/** The key of a call's arguments, the same in every process. It never throws. */
export function keyOf(args: readonly unknown[]): Key | Unkeyable {
  const first = args[0];
  if (args.length === 1 && isOwnKey(first)) return first;
  try {
    return smallKey(args) ?? encodedKey(args);
  } catch {
    // A getter threw. The writer can tell in which argument.
    return encodedKey(args);
  }
}

function encodedKey(args: readonly unknown[]): Key | Unkeyable {
  const writer = new KeyWriter();
  let text = ENCODED;
  for (let index = 0; index < args.length; index++) {
    try {
      text += (index ? ',' : '') + writer.write(args[index], 0);
    } catch (thrown) {
      const what = describe(args[index], Refusal.causeOf(thrown) ?? 'reading it threw');
      return new Unkeyable(`argument ${index + 1} (${what}) cannot be part of a key`);
    }
  }
  const key = hashedIfLong(text);
  if (key !== text) rememberLongKey(key, text);
  return key;
}

/** Names an instance by its class. For a plain object or a collection, adds what was wrong inside. */
function describe(argument: unknown, cause: string): string {
  if (!isObject(argument) || types.isProxy(argument)) return cause;
  const name = typeName(argument);
  return name !== cause && /^(?:Object|Array|Map|Set)$/.test(name) ? `${name}: ${cause}` : name;
}
