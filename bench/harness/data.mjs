// Arguments and values. Each is made from an id, so that every answer can be checked.

/** Long enough that nothing expires during a measurement. */
export const TTL = 600_000;

export const number = { of: (id) => id, idOf: (id) => id, keyOf: String };

const emails = [];
export const string = {
  of: (id) => (emails[id] ??= [id, 'example.com'].join('@')),
  idOf: (email) => parseInt(email),
  keyOf: (email) => email,
};

// An object is made anew for each call, as a request's query is.
const object = (of) => ({ of, idOf: ({ page }) => page, keyOf: JSON.stringify, isObject: true });

export const flatObject = object((page) => ({ status: 'active', page, size: 20 }));

export const nestedObject = object((page) => ({
  where: { status: 'active', roles: ['admin', 'editor'] },
  order: { createdAt: 'desc' },
  page,
}));

/** It holds only what JSON can carry, so that every peer returns it intact. */
export const row = (id) => ({
  id,
  name: `User ${id}`,
  email: `user${id}@example.com`,
  active: id % 2 === 0,
  balance: id + 0.25,
  createdAt: '2024-05-17T09:30:00.000Z',
});

/** 50 KB as JSON. */
export const page = (id) => ({ id, rows: Array.from({ length: 400 }, (_, i) => row(id + i)) });

export const range = (length) => Array.from({ length }, (_, index) => index);

/** The ids below `count` in an order that is the same in every run, and that no prefetcher guesses. */
export function shuffled(count) {
  const ids = Int32Array.from(range(count));
  for (let i = count - 1, seed = 1; i > 0; i--) {
    seed = (seed * 48_271) % 0x7fff_ffff;
    const j = seed % (i + 1);
    [ids[i], ids[j]] = [ids[j], ids[i]];
  }
  return ids;
}
