import { inspect } from 'node:util';
import type { StoredResponse } from '../../http/responses/stored-response.js';

const LONGEST = 20_000;

/** An entry's value for people to read, cut short if it is large. */
export function valueText(value: unknown, isResponse: boolean): string {
  const shown = isResponse ? responseOf(value as StoredResponse) : value;
  const text = inspect(shown, { depth: 6, maxStringLength: 2000 });
  return text.length > LONGEST ? `${text.slice(0, LONGEST)}…` : text;
}

function responseOf({ status, headers, json, value }: StoredResponse): object {
  const body: unknown = value ?? (json?.length ? JSON.parse(json.toString()) : undefined);
  return { ...(status && { status }), headers, body };
}
