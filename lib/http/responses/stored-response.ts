import type { OutgoingHttpHeader } from 'node:http';
import type { Json } from '../platforms/reply.js';

/** Part of every key, so that a release never reads the entries of another format. */
export const FORMAT = 1;

/** What a handler did to one header. */
export type HeaderChange =
  | readonly [action: 'set', name: string, value: OutgoingHttpHeader]
  | readonly [action: 'append', name: string, values: string[]]
  | readonly [action: 'remove', name: string];

export interface Body {
  /** What the handler returned. It is left out where `json` alone will do. */
  readonly value?: unknown;
  /** The value as the adapter serialises it. */
  readonly json?: Json;
  /** The JSON shape of `value`. It tells whether `json` still stands for a copy of the value. */
  readonly outline?: readonly unknown[];
  readonly etag?: string;
}

/** A route's entry. It holds only what the handler did, since all else runs on every request. */
export interface StoredResponse extends Body {
  /** Absent if the handler left it as it was. */
  readonly status?: number;
  readonly headers: readonly HeaderChange[];
  /** The request headers that the handler added to `Vary` or has read, and a digest of their values. */
  readonly vary: readonly string[];
  readonly variant: string;
}
