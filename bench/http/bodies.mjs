function rows(bytes) {
  const list = [];
  for (let id = 1; JSON.stringify(list).length < bytes; id++) {
    list.push({
      id,
      name: `Customer ${id}`,
      email: `customer${id}@example.com`,
      active: id % 3 > 0,
      balance: id * 12.25,
      createdAt: new Date(Date.UTC(2024, 0, id)).toISOString(),
    });
  }
  return list;
}

/** JSON bodies by the name of their route. */
export const BODIES = { '1KB': rows(1000), '50KB': rows(50_000) };
