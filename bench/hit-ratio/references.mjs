// Plain simulators of two published policies. Each returns `access(key)`, which tells whether the
// key was a hit. A Map serves as a queue, since it keeps the order of insertion.

class Queue extends Map {
  // One iterator for good: a new one would step over every deleted key again.
  #oldest = this.keys();

  shift() {
    const key = this.#oldest.next().value;
    const entry = [key, this.get(key)];
    this.delete(key);
    return entry;
  }

  moveToEnd(key) {
    this.delete(key);
    this.set(key);
  }
}

/** S3-FIFO (Yang and others, SOSP 2023): a small queue of 10%, a main queue, and a ghost queue. */
export function s3Fifo(max) {
  const smallLimit = Math.max(1, Math.round(max * 0.1));
  const [small, main, ghost] = [new Queue(), new Queue(), new Queue()];

  function evictOne() {
    const fromSmall = small.size >= smallLimit || main.size === 0;
    const [key, uses] = (fromSmall ? small : main).shift();
    if (uses > 0) main.set(key, fromSmall ? 0 : uses - 1);
    else if (fromSmall) ghost.set(key);
    if (ghost.size > max - smallLimit) ghost.shift();
  }

  return (key) => {
    const queue = small.has(key) ? small : main;
    if (queue.has(key)) {
      queue.set(key, Math.min(3, queue.get(key) + 1));
      return true;
    }
    const returning = ghost.delete(key);
    while (small.size + main.size >= max) evictOne();
    (returning ? main : small).set(key, 0);
    return false;
  };
}

/** W-TinyLFU with a fixed window of 20%, and exact counts in place of a sketch. */
export function wTinyLfu(max) {
  const windowLimit = Math.max(1, Math.round(max * 0.2));
  const mainLimit = max - windowLimit;
  const [window, guarded] = [new Queue(), new Queue()];
  const probation = new Queue();
  const counts = new Map();
  let requests = 0;
  // Taken off the front of `probation` to be compared, and still in the cache.
  let victim;

  function count(key) {
    counts.set(key, Math.min(15, (counts.get(key) ?? 0) + 1));
    if (++requests % (max * 10) > 0) return;
    for (const [counted, uses] of counts) {
      if (uses > 1) counts.set(counted, uses >> 1);
      else counts.delete(counted);
    }
  }

  function admit(candidate) {
    if (victim === undefined && probation.size + guarded.size < mainLimit) {
      probation.set(candidate);
      return;
    }
    victim ??= probation.shift()[0];
    if ((counts.get(candidate) ?? 0) <= (counts.get(victim) ?? 0)) return;
    victim = undefined;
    probation.set(candidate);
  }

  return (key) => {
    count(key);
    if (window.has(key)) {
      window.moveToEnd(key);
    } else if (key === victim || guarded.has(key) || probation.delete(key)) {
      if (key === victim) victim = undefined;
      guarded.moveToEnd(key);
      if (guarded.size > mainLimit * 0.8) probation.set(guarded.shift()[0]);
    } else {
      window.set(key);
      if (window.size > windowLimit) admit(window.shift()[0]);
      return false;
    }
    return true;
  };
}
