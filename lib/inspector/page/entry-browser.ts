import type { CacheView, EntryView, Invalidation, Label, Overview } from '../protocol.js';
import { api } from './api.js';
import { confirmed } from './confirm.js';
import { fill, List, part, report, stamp } from './dom.js';
import { duration } from './format.js';

const BUILT_ON_IT =
  'This also invalidates the entries of routes and methods that were built on these entries.';

/** Lists one cache's entries a page at a time, and invalidates them. */
export class EntryBrowser {
  private cache = '';
  private isListable = true;
  private showsValues = false;
  /** What else goes when the cache is cleared. */
  private reach = '';
  private search = '';
  /** The cursors that led to this page. A store can only be walked forwards. */
  private trail: string[] = [];
  private next: string | undefined;
  /** Counts requests for pages, so that a late answer never replaces a newer one. */
  private asked = 0;
  private pending = 0;
  private hasRefreshFailed = false;
  private readonly rows: List<EntryView>;
  /** What each row shows. */
  private readonly shown = new WeakMap<HTMLElement, EntryView>();

  constructor(private readonly root: HTMLElement) {
    this.rows = new List(
      part(root, 'entries'),
      'entry',
      ({ key }) => key.ref,
      (row, entry) => this.renderRow(row, entry),
    );
    part(root, 'search-form').onsubmit = (event) => {
      event.preventDefault();
      this.search = part(root, 'search', HTMLInputElement).value.trim();
      this.goTo([]);
    };
    part(root, 'previous').onclick = () => {
      if (this.trail.length > 0) this.goTo(this.trail.slice(0, -1));
    };
    part(root, 'next').onclick = () => {
      if (this.next !== undefined) this.goTo([...this.trail, this.next]);
    };
    part(root, 'clear').onclick = () => {
      const { cache } = this;
      void this.invalidateMany({ cache }, `every entry of ${cache}`, this.reach);
    };
  }

  open({ name, type, stores }: CacheView, { showsKeys, showsValues, cascades }: Overview): void {
    this.cache = name;
    this.isListable = stores.length > 0;
    this.showsValues = showsValues;
    this.reach = cascades && type !== 'route' ? BUILT_ON_IT : '';
    this.search = part(this.root, 'search', HTMLInputElement).value = '';
    this.next = undefined;
    part(this.root, 'hidden-note').hidden = showsKeys;
    this.trail = [];
    this.rows.show([]);
    this.goTo([]);
  }

  /** Reads the page again. The status of the user's last action stays, unless this fails. */
  refresh(): void {
    if (this.pending > 0) return;
    const loading = this.load(this.trail);
    const settle = (hasFailed: boolean): void => {
      if (hasFailed || this.hasRefreshFailed) void this.act(() => loading);
      this.hasRefreshFailed = hasFailed;
    };
    loading.then(
      () => settle(false),
      () => settle(true),
    );
  }

  private goTo(trail: string[]): void {
    void this.act(() => this.load(trail));
  }

  private act(work: () => Promise<string | undefined>): Promise<void> {
    return report(part(this.root, 'status'), work);
  }

  private async load(trail: string[]): Promise<undefined> {
    const { root, cache, search } = this;
    const asked = ++this.asked;
    this.pending++;
    const { entries, cursor } = await api
      .entries({ cache, search, cursor: trail.at(-1) })
      .finally(() => this.pending--);
    if (asked !== this.asked) return;
    this.trail = trail;
    this.next = cursor;

    const body = part(root, 'entries');
    const hadFocus = body.contains(document.activeElement);
    // A store may list a key twice.
    this.rows.show([...new Map(entries.map((entry) => [entry.key.ref, entry])).values()]);
    if (hadFocus && !body.contains(document.activeElement)) part(root, 'listing').focus();
    part(root, 'no-entries').hidden = entries.length > 0;
    fill(root, { page: `Page ${trail.length + 1}`, 'no-entries': this.whyEmpty() });
    // Not `disabled`, which would throw the keyboard's focus off the button.
    part(root, 'previous').ariaDisabled = String(trail.length === 0);
    part(root, 'next').ariaDisabled = String(cursor === undefined);
  }

  private whyEmpty(): string {
    if (!this.isListable) return 'Each instance has its own entries, which cannot be listed.';
    if (this.next !== undefined) return 'None so far. The next page looks further.';
    return this.search ? 'No key or tag matches.' : 'No entries.';
  }

  private renderRow(row: HTMLElement, entry: EntryView): void {
    const { key, age, ttl, tags } = entry;
    const before = this.shown.get(row);
    this.shown.set(row, entry);
    const fresh = ttl === null ? 'ever' : ttl > 0 ? duration(ttl) : 'stale';
    fill(row, { key: key.text, age: duration(age), ttl: fresh });
    if (JSON.stringify(tags) !== JSON.stringify(before?.tags))
      part(row, 'tags').replaceChildren(...tags.map((tag) => this.tagButton(tag)));

    const query = { cache: this.cache, keyRef: key.ref };
    const drop = part(row, 'drop');
    drop.ariaLabel = `Invalidate ${key.text}`;
    drop.onclick = () => void this.invalidate(query, key.text);

    const [reveal, value] = [part(row, 'reveal'), part(row, 'value')];
    // A younger entry has taken the key, so a value that is open is not its value.
    if (before && age < before.age) {
      value.hidden = true;
      reveal.ariaExpanded = 'false';
    }
    reveal.hidden = !this.showsValues;
    reveal.onclick = () =>
      void this.act(async () => {
        if (value.hidden) value.textContent = (await api.value(query)).text;
        value.hidden = !value.hidden;
        reveal.ariaExpanded = String(!value.hidden);
        return undefined;
      });
  }

  private tagButton({ text, ref }: Label): HTMLElement {
    const button = stamp('tag');
    button.textContent = text;
    button.title = button.ariaLabel = `Invalidate the tag ${text}`;
    button.onclick = () => void this.invalidateMany({ tagRef: ref }, `everything tagged ${text}`);
    return button;
  }

  private async invalidateMany(what: Invalidation, subject: string, reach?: string): Promise<void> {
    if (await confirmed(`Invalidate ${subject}?`, reach)) await this.invalidate(what, subject);
  }

  private invalidate(what: Invalidation, subject: string): Promise<void> {
    return this.act(async () => {
      await api.invalidate(what);
      await this.load('keyRef' in what ? this.trail : []);
      return `Invalidated ${subject}.`;
    });
  }
}
