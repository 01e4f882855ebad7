// A target's `figure` gets `of(subject, row?)`: a median, or NaN if that was not measured.

export const atLeast = (bound, text, figure) => ({ text, figure, sign: '≥', bound });
export const atMost = (bound, text, figure) => ({ text, figure, sign: '≤', bound });

/** For times. With several peers, the fastest counts. */
export const faster = (bound, text, subject, peers) =>
  atLeast(
    bound,
    `Speed against ${text}`,
    (of) => Math.min(...peers.map((p) => of(p))) / of(subject),
  );

/** For rates. */
export const busier = (bound, text, subject, peers) =>
  atLeast(
    bound,
    `Rate against ${text}`,
    (of) => of(subject) / Math.max(...peers.map((p) => of(p))),
  );

export const costs = (bound, text, subject, base) =>
  atMost(bound, text, (of) => of(subject) / of(base));
