/**
 * A store did not confirm an operation whose outcome the caller must know.
 *
 * @example
 * await cache.delete(key).catch((error) => {
 *   if (!(error instanceof CacheUnavailableError)) throw error;
 * });
 */
export class CacheUnavailableError extends Error {
  override readonly name = 'CacheUnavailableError';

  constructor(
    /**
     * The store's name in the module's options.
     *
     * @example
     * console.warn(`The store ${error.store} is unavailable`);
     */
    readonly store: string,
    cause: unknown,
  ) {
    super(`The cache store "${store}" is unavailable: ${messageOf(cause)}`, { cause });
  }
}

export function messageOf(error: unknown): string {
  const { message, code } = Object(error) as { message?: unknown; code?: unknown };
  // A refused connection to a name with several addresses has a code and an empty message.
  return (
    [message, code].find((text): text is string => typeof text === 'string' && text !== '') ??
    String(error)
  );
}
