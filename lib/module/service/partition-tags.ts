import { partitionTag } from '../../core/tags.js';
import { keyOf, Unkeyable } from '../../keys/key-of.js';
import { invalidValue } from '../../util/check-options.js';

const INTEGER = /^(?:0|-?[1-9]\d*)$/;

/** The tags of a tenant's entries. An integer counts as a number, as a bigint and as text. */
export function partitionTags(tenant: unknown, subject: string): string[] {
  const refusal = (): TypeError =>
    invalidValue(subject, 'what "partition" returns: a string or a number', tenant);
  if (tenant === undefined || tenant === null || Number.isNaN(tenant) || Array.isArray(tenant))
    throw refusal();
  const isId =
    typeof tenant === 'string' || typeof tenant === 'number' || typeof tenant === 'bigint';
  const spellings =
    isId && INTEGER.test(String(tenant)) ? [String(tenant), BigInt(tenant)] : [tenant];
  return spellings.map((spelling) => {
    const key = keyOf([spelling]);
    if (key instanceof Unkeyable) throw refusal();
    return partitionTag(key);
  });
}
