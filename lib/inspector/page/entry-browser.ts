import type { CacheView, EntryView, Invalidation, Label, Overview } from '../protocol.js';
import { api } from './api.js';
import { confirmed } from './confirm.js';
import { fill, part, report, stamp } from './dom.js';
import { duration } from './format.js';

/** Lists one cache's entries a page at a time, and invalidates them. */
export class EntryBrowser {
  private cache = '';
  private isListable = true;
  private showsValues = false;
  private search = '';
  /** The cursors that led to this page. A store can only be walked forwards. */
  private trail: string[] = [];
  private next: string | undefined;
  /** Counts requests for pages, so that a late answer never replaces a newer one. */
  private asked = 0;

  constructor(private readonly root: HTMLElement) {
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
      void this.invalidateMany({ cache }, `every entry of ${cache}`);
    };
  }

  open({ name, stores }: CacheView, { showsKeys, showsValues }: Overview): void {
    this.cache = name;
    this.isListable = stores.length > 0;
    this.showsValues = showsValues;
    this.search = part(this.root, 'search', HTMLInputElement).value = '';
    this.next = undefined;
    part(this.root, 'hidden-note').hidden = showsKeys;
    part(this.root, 'entries').replaceChildren();
    this.goTo([]);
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
    const { entries, cursor } = await api.entries({ cache, search, cursor: trail.at(-1) });
    if (asked !== this.asked) return;
    this.trail = trail;
    this.next = cursor;

    const body = part(root, 'entries');
    if (body.contains(document.activeElement)) part(root, 'listing').focus();
    body.replaceChildren(...entries.map((entry) => this.rowOf(entry)));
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

  private rowOf({ key, age, ttl, tags }: EntryView): HTMLElement {
    const row = stamp('entry');
    const fresh = ttl === null ? 'ever' : ttl > 0 ? duration(ttl) : 'stale';
    fill(row, { key: key.text, age: duration(age), ttl: fresh });
    part(row, 'tags').append(...tags.map((tag) => this.tagButton(tag)));

    const query = { cache: this.cache, keyRef: key.ref };
    const drop = part(row, 'drop');
    drop.ariaLabel = `Invalidate ${key.text}`;
    drop.onclick = () => void this.invalidate(query, key.text);

    const [reveal, value] = [part(row, 'reveal'), part(row, 'value')];
    reveal.hidden = !this.showsValues;
    reveal.onclick = () =>
      void this.act(async () => {
        if (value.hidden) value.textContent = (await api.value(query)).text;
        value.hidden = !value.hidden;
        reveal.ariaExpanded = String(!value.hidden);
        return undefined;
      });
    return row;
  }

  private tagButton({ text, ref }: Label): HTMLElement {
    const button = stamp('tag');
    button.textContent = text;
    button.title = button.ariaLabel = `Invalidate the tag ${text}`;
    button.onclick = () => void this.invalidateMany({ tagRef: ref }, `everything tagged ${text}`);
    return button;
  }

  private async invalidateMany(what: Invalidation, subject: string): Promise<void> {
    if (await confirmed(`Invalidate ${subject}?`)) await this.invalidate(what, subject);
  }

  private invalidate(what: Invalidation, subject: string): Promise<void> {
    return this.act(async () => {
      await api.invalidate(what);
      await this.load('keyRef' in what ? this.trail : []);
      return `Invalidated ${subject}.`;
    });
  }
}
