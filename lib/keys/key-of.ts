import { types } from 'node:util';
import { isObject } from '../values/data-type.js';
import { typeName } from '../values/prototypes.js';
import type { ClassKeys } from './class-keys.js';
import { smallKey } from './small-key.js';
import { ENCODED, hashedIfLong, isOwnKey, type Key } from './key.js';
import { rememberLongKey } from './key-classes.js';
import { KeyWriter, Refusal } from './key-writer.js';

/** Why a call has no key. The reason names types only, since an argument may be a secret. */
export class Unkeyable {
  constructor(
    readonly reason: string,
    /** The class that would need a key in `classKeys`. */
    readonly className?: string,
    /** What went wrong with a key that `classKeys` has already. */
    readonly ruleFailure?: string,
  ) {}
}

/** The key of a call's arguments, the same in every process. It never throws. */
export function keyOf(args: readonly unknown[], classKeys?: ClassKeys): Key | Unkeyable {
  const first = args[0];
  if (args.length === 1 && isOwnKey(first)) return first;
  try {
    return smallKey(args, classKeys) ?? encodedKey(args, classKeys);
  } catch {
    // A getter threw. The writer can tell in which argument.
    return encodedKey(args, classKeys);
  }
}

/** Whether a value that has a key is or holds an instance whose key comes from `classKeys`. */
export function usesClassKey(value: unknown, classKeys: ClassKeys): boolean {
  if (!isObject(value)) return false;
  if (classKeys.ruleFor(value)) return true;
  const writer = new KeyWriter(classKeys);
  try {
    writer.write(value, 0);
  } catch {
    // It has changed since its key was made, so nothing is known of it.
    return true;
  }
  return writer.hasUsedRule;
}

function encodedKey(args: readonly unknown[], classKeys: ClassKeys | undefined): Key | Unkeyable {
  const writer = new KeyWriter(classKeys);
  let text = ENCODED;
  for (let index = 0; index < args.length; index++) {
    try {
      text += (index ? ',' : '') + writer.write(args[index], 0);
    } catch (thrown) {
      const cause = Refusal.causeOf(thrown) ?? 'reading it threw';
      const { refusedClass, failedRule } = writer;
      return new Unkeyable(
        `argument ${index + 1} (${describe(args[index], cause)}) cannot be part of a key`,
        refusedClass,
        failedRule && `The key of ${failedRule} in "classKeys" failed (${cause})`,
      );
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
