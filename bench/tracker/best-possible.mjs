import { TABLES } from './tables.mjs';

/** The cache that misses only on a first call, or when the uncached answer has changed. */
export class BestPossible {
  /** By entry: its last answer, and how many writes had come before that. */
  #entries = new Map();
  #writes = [];
  /** By write: the entries that the oracle invalidates. */
  changedBy = new Map();

  write(request) {
    this.#writes.push(request);
    this.changedBy.set(request, []);
  }

  /** Returns whether this read is a hit. */
  read(request, entry, answer) {
    const last = this.#entries.get(entry);
    this.#entries.set(entry, { answer, writes: this.#writes.length });
    if (!last) return false;
    if (last.answer.equals(answer)) return true;
    this.changedBy.get(causeOfChange(request, this.#writes.slice(last.writes))).push(entry);
    return false;
  }
}

/**
 * Any write between the two reads gives the oracle the same one miss. This takes the first that
 * touches the read's tables, so that concurrent callers hardly ever read again before it is done.
 */
function causeOfChange(read, writes) {
  const isRelated = ({ route }) => TABLES[route].some((name) => TABLES[read.route].includes(name));
  const cause = writes.find(isRelated);
  if (cause) return cause;
  throw new Error(
    `The uncached answer of ${read.path} changed with no write to its tables. ` +
      'Check tables.mjs, and that each list in the answer has a full order.',
  );
}
