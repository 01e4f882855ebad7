const MAX_IDS = 1024;

/**
 * Finds the ids that `perUser` gives both to requests with a user and to requests without. With
 * `(request) => request.user?.id ?? 'guest'` and users that have no `id`, every user is "guest".
 */
export class UserIds {
  /** For recent ids, whether a request without a user has had it. */
  private readonly isGuests = new Map<unknown, boolean>();
  /** The id of an empty request. With it, the mistake shows before any guest has come. */
  private readonly fallback: unknown;

  /** It is made at start-up, where `perUser` finds no user in an async context either. */
  constructor(perUser: (request: unknown) => unknown) {
    try {
      const empty = { method: 'GET', url: '/', ip: '', headers: {}, params: {}, query: {} };
      this.fallback = perUser(empty);
    } catch {
      // The function needs a user, so it has no fallback.
    }
  }

  /** Whether `perUser` gives an id to a request that says nothing about who is asking. */
  get hasFallback(): boolean {
    return this.fallback !== undefined && this.fallback !== null;
  }

  /** Notes a request's id, and tells whether the other kind of request has had it too. */
  isAmbiguous(id: unknown, hasUser: boolean): boolean {
    const isGuests = this.isGuests.get(id);
    if (hasUser && (isGuests === true || id === this.fallback)) return true;
    if (isGuests === !hasUser) return false;
    if (this.isGuests.size === MAX_IDS) this.isGuests.clear();
    this.isGuests.set(id, !hasUser);
    return isGuests !== undefined;
  }
}
