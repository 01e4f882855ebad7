import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';

const REQUESTS = 200_000;

/** The `.gz` files of a folder, each with one key per line. */
export function readTraces(folder) {
  const files = readdirSync(folder).filter((file) => file.endsWith('.gz'));
  if (files.length === 0) throw new Error(`${folder} holds no .gz file.`);
  return files.sort().map((file) => {
    const lines = gunzipSync(readFileSync(join(folder, file)))
      .toString()
      .split('\n');
    const keys = lines.map((line) => line.trim()).filter(Boolean);
    if (keys.length === 0) throw new Error(`${file} holds no key.`);
    return { name: file.replace(/(\.txt)?\.gz$/, ''), keys };
  });
}

/** Seeded workloads, each of which is hard for some policy. */
export function syntheticTraces() {
  const random = seeded(1);
  const popular = zipf(20_000, 0.9, random);
  const patterns = {
    zipf: () => popular(),
    'zipf with scans': (i) => (i % 20_000 < 5000 ? -1 - i : popular()),
    loop: (i) => i % 5000,
    'shifting zipf': (i) => popular() + Math.floor(i / 25_000) * 20_000,
    'newest first': (i) => Math.floor(i / 10) - popular(),
    'sliding set': (i) => Math.floor(i / 10 + Math.log(1 - random()) * 500),
  };
  return Object.entries(patterns).map(([name, pattern]) => ({
    name,
    keys: Array.from({ length: REQUESTS }, (_, i) => pattern(i)),
  }));
}

/** From a cache that holds little of a trace to one that holds much of it. */
export function cacheSizes(keys) {
  const distinct = new Set(keys).size;
  const sizes = [0.01, 0.05, 0.15, 0.4].map((share) => Number((distinct * share).toPrecision(2)));
  return [...new Set(sizes.map((size) => Math.max(10, Math.round(size))))];
}

export function zipf(count, skew, random) {
  let total = 0;
  const cumulative = Array.from({ length: count }, (_, rank) => (total += (rank + 1) ** -skew));
  return () => {
    const target = random() * total;
    let [low, high] = [0, count - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (cumulative[middle] < target) low = middle + 1;
      else high = middle;
    }
    return low;
  };
}

export function seeded(state) {
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}
