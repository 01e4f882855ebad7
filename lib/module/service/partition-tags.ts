import { partitionTag } from '../../core/tags.js';
import { keyOf, Unkeyable } from '../../keys/key-of.js';
import { invalidValue } from '../../util/check-options.js';

const INTEGER = /^(?:0|-?[1-9]\d*)$/;

/** The tags of a tenant's entries. An integer counts as a number, as a bigint and as text. */
export function partitionTags(tenant: unknown, subject: string): string[] {
  const isId =
    typeof tenant === 'string' ||
    typeof tenant === 'bigint' ||
    (typeof tenant === 'number' && !Number.isNaN(tenant));
  if (!isId && (typeof tenant !== 'object' || tenant === null || Array.isArray(tenant)))
    throw invalidValue(subject, 'what "partition" returns: a string or a number', tenant);
  const spellings =
    isId && INTEGER.test(String(tenant)) ? [String(tenant), BigInt(tenant)] : [tenant];
  return spellings.map((spelling) => {
    const key = keyOf([spelling]);
    if (key instanceof Unkeyable)
      throw invalidValue(subject, 'what "partition" returns: a string or a number', tenant);
    return partitionTag(key);
  });
}
