// Prints the hit ratio of each policy, in percent, as a Markdown table. Build the package first.
//
//   node bench/hit-ratio/run.mjs [folder of gzipped traces] [cache size]...
//
// Without a folder it runs synthetic workloads. Without sizes it picks four for each trace.

import { ExpiringMap } from '../../dist/esm/index.js';
import { s3Fifo, wTinyLfu } from './references.mjs';
import { cacheSizes, readTraces, syntheticTraces } from './workloads.mjs';

const ours = (policy) => (max) => {
  const map = new ExpiringMap({ max, policy });
  return (key) => {
    if (map.get(key)) return true;
    map.set(key, true);
    return false;
  };
};

const caches = {
  fifo: ours('fifo'),
  lru: ours('lru'),
  lfu: ours('lfu'),
  tinylfu: ours('tinylfu'),
  'S3-FIFO': s3Fifo,
  'W-TinyLFU 20%': wTinyLfu,
};

function hitRatio(access, keys) {
  let hits = 0;
  for (const key of keys) if (access(key)) hits++;
  return (100 * hits) / keys.length;
}

const print = (cells) => console.log(`| ${cells.join(' | ')} |`);
const percent = (ratio) => ratio.toFixed(2);

const [folder, ...sizes] = process.argv.slice(2);
if (!sizes.every((size) => /^[1-9]\d+$/.test(size))) {
  throw new Error(`Cache sizes must be whole numbers from 10 up. Got ${sizes.join(' ')}.`);
}
const traces = folder ? readTraces(folder) : syntheticTraces();
const header = ['Trace', 'Entries', ...Object.keys(caches)];
print(header);
print(header.map((_, column) => (column === 0 ? '---' : '--:')));

const rows = [];
for (const { name, keys } of traces) {
  for (const max of sizes.length > 0 ? sizes.map(Number) : cacheSizes(keys)) {
    const ratios = Object.values(caches).map((create) => hitRatio(create(max), keys));
    rows.push(ratios);
    print([name, max, ...ratios.map(percent)]);
  }
}
const mean = (column) => rows.reduce((sum, row) => sum + row[column], 0) / rows.length;
print(['Mean', '', ...rows[0].map((_, column) => percent(mean(column)))]);
