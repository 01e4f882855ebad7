import { digest } from '../../keys/key.js';
import { memoized } from '../../util/memoized.js';
import { isHarmless, isPartlyHarmless, significantPart } from './harmless-headers.js';
import { type HttpRequest, languageOf } from './request.js';
import { isHeaderName, variantOf } from './variants.js';

/** The order in which a client sends its headers does not matter. */
const digestOfLines = memoized((lines) => digest(lines.split('\n').sort().join('\n')));

/**
 * The part of a route's key that stands for the request's headers. No list of the headers that mean
 * "a user" can be complete, so every header counts unless it is known to be harmless. That rule is
 * for an anonymous request: one for which neither `perUser` nor `sameForAllUsers` says whose it is.
 */
export class HeaderKey {
  constructor(
    /** What the handler's parameters name. These always count. */
    private readonly named: readonly string[],
    /** From `http.ignoreHeaders`. */
    private readonly ignored: readonly string[],
  ) {}

  /** A digest, since a header may be a secret. It is empty if no header counts. */
  of(request: HttpRequest, isAnonymous: boolean): string {
    const { headers } = request;
    let lines = '';
    for (const name in headers) {
      if (!this.counts(name, isAnonymous)) continue;
      const value = significantPart(name, headers[name]);
      if (value === undefined) continue;
      // Middleware may have put any value among the headers. As JSON, it holds no line break.
      const isText = typeof value === 'string' && !value.includes('\n');
      lines += isText ? `${name}:${value}\n` : `${name}=${JSON.stringify(value)}\n`;
    }
    // For an anonymous request, whatever the language was chosen from is in the key already.
    const language = isAnonymous ? undefined : languageOf(request);
    if (language !== undefined) lines += `:language=${JSON.stringify(language)}\n`;
    return (lines && digestOfLines(lines)) + variantOf(request, this.named);
  }

  /** The names of this request's headers that are in the key, whole or in part. */
  namesIn({ headers }: HttpRequest, isAnonymous: boolean): string[] {
    return Object.keys(headers).filter(
      (name) => this.named.includes(name) || this.counts(name, isAnonymous),
    );
  }

  /** Whether a response must be told apart by a header that its handler has read. */
  lacks(name: string, isAnonymous: boolean): boolean {
    if (this.named.includes(name) || this.ignored.includes(name)) return false;
    return !isHeaderName(name) || !this.counts(name, isAnonymous) || isPartlyHarmless(name);
  }

  private counts(name: string, isAnonymous: boolean): boolean {
    const byDefault = isAnonymous ? !isHarmless(name) : name === 'accept-language';
    return byDefault && !this.ignored.includes(name);
  }
}
