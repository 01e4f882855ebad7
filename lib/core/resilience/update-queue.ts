import type { Key } from '../../keys/key.js';
import { ignore } from '../../util/awaitable.js';
import type { Change, Decide, Found } from '../store.js';

interface Batch {
  readonly decisions: Decide[];
  readonly done: Promise<void>;
}

/**
 * Sends one update of a key at a time, and the calls that arrive meanwhile together as the next. So a
 * process never contends with itself, and a busy counter costs the store few operations.
 */
export class UpdateQueue {
  /** The last batch of each key. It takes more calls until it starts. */
  private readonly last = new Map<Key, Batch>();
  private readonly started = new WeakSet<Batch>();

  constructor(private readonly send: (key: Key, decide: Decide) => Promise<void>) {}

  update(key: Key, decide: Decide): Promise<void> {
    let batch = this.last.get(key);
    if (batch === undefined || this.started.has(batch)) batch = this.enqueue(key, batch);
    batch.decisions.push(decide);
    return batch.done;
  }

  private enqueue(key: Key, previous: Batch | undefined): Batch {
    const run = async (): Promise<void> => {
      this.started.add(batch);
      try {
        await this.send(key, (found) => decideAll(batch.decisions, found));
      } finally {
        if (this.last.get(key) === batch) this.last.delete(key);
      }
    };
    const batch: Batch = {
      decisions: [],
      done: (previous?.done.catch(ignore) ?? Promise.resolve()).then(run),
    };
    this.last.set(key, batch);
    return batch;
  }
}

/** Shows each call what those before it have made of the entry, and returns their changes as one. */
function decideAll(decisions: readonly Decide[], first: Found): Change | undefined {
  let found = first;
  let total: Change | undefined;
  for (const decide of decisions) {
    const change = decide(found);
    if (change === undefined) continue;
    found = changed(found, change);
    total = combined(total, change);
  }
  return total;
}

function changed(found: Found, change: Change): Found {
  if (change.type === 'set') {
    const { value, ttl, tags } = change.write;
    return { value, ttl, tags, age: 0 };
  }
  if (change.type === 'delete' || typeof found !== 'object') return undefined;
  const { value = found.value, ttl = found.ttl, addTags = [] } = change;
  return { value, ttl, tags: [...found.tags, ...addTags], age: found.age };
}

function combined(first: Change | undefined, next: Change): Change {
  if (next.type !== 'patch' || first === undefined || first.type === 'delete') return next;
  const { addTags = [] } = next;
  if (first.type === 'patch') {
    const { value = first.value, ttl = first.ttl } = next;
    return { type: 'patch', value, ttl, addTags: [...(first.addTags ?? []), ...addTags] };
  }
  const { write } = first;
  const { value = write.value, ttl = write.ttl } = next;
  return { type: 'set', write: { ...write, value, ttl, tags: [...write.tags, ...addTags] } };
}
