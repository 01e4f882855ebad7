import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from '@jest/globals';
import { buildSync } from 'esbuild';
import { ISOLATIONS, toMeasured } from '../../lib/values/isolation.js';
import { sharingOf } from '../../lib/values/sharing.js';
import { estimateSize } from '../../lib/values/size.js';

/** Runs in a process of its own, where nothing else moves the heap. */
const MEASURE = `
  import { toMeasured } from './isolation.js';
  const flat = (value) => JSON.parse(JSON.stringify(value));
  const many = (length, make) => Array.from({ length }, (_, i) => make(i));
  const row = (id) => Object.assign(flat({ id, name: 'A user named ' + id, at: 0 }), { at: new Date() });
  const samples = {
    rows: (n) => many(20, (i) => row(n * 20 + i)),
    text: (n) => flat('é'.repeat(4000) + n),
    wideText: (n) => flat('ж'.repeat(4000) + n),
    floats: () => many(500, (i) => i + 0.5),
    map: () => new Map(many(200, (i) => [i, i])),
    buffer: () => Buffer.alloc(5000),
  };
  const used = () => (gc(), gc(), process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers);
  const ratios = {};
  const kept = [];
  for (const [name, make] of Object.entries(samples)) {
    for (const isolation of ['reference', 'copy']) {
      const before = used();
      let estimate;
      const hold = (value) => {
        const measured = toMeasured(value, { isolation, maxBytes: Infinity });
        estimate = measured.bytes;
        return measured.held;
      };
      kept.push(many(400, (n) => hold(make(n))));
      const bytes = (used() - before) / 400;
      ratios[name + ' by ' + isolation] = estimate / bytes;
    }
  }
  console.log(JSON.stringify(ratios));
`;

describe('estimateSize', () => {
  it('is near the memory that values and their snapshots really take', () => {
    const resolveDir = fileURLToPath(new URL('../../lib/values', import.meta.url));
    const { outputFiles } = buildSync({
      stdin: { contents: MEASURE, resolveDir },
      bundle: true,
      platform: 'node',
      write: false,
    });
    // V8's background threads free memory at moments of their own, which would move the readings.
    const flags = ['--expose-gc', '--single-threaded'];
    const output = execFileSync(process.execPath, flags, { input: outputFiles[0].text });
    const ratios = Object.entries(JSON.parse(output.toString()) as Record<string, number>);
    expect(ratios).toHaveLength(12);
    expect(ratios.filter(([, ratio]) => !(ratio > 0.65 && ratio < 1.5))).toEqual([]);
  });

  it('counts an object once, however often it is reached', () => {
    const node: Record<string, unknown> = { text: 'x'.repeat(10_000) };
    node.self = node;
    expect(estimateSize([node, node, node])).toBeLessThan(10_500);
  });

  it('counts the whole buffer that a small view keeps alive', () => {
    expect(estimateSize(Buffer.alloc(100_000).subarray(0, 1))).toBeGreaterThan(100_000);
  });

  it('counts what an instance with hidden state shows', () => {
    class Report {
      readonly #id = 1;
      text = 'x'.repeat(10_000 * this.#id);
    }
    expect(estimateSize(new Report())).toBeGreaterThan(10_000);
  });

  it('gives a size for what cannot be read', () => {
    const { proxy, revoke } = Proxy.revocable([], {});
    revoke();
    expect(estimateSize(proxy)).toBeGreaterThan(0);
  });
});

describe('toMeasured', () => {
  it.each(ISOLATIONS)(
    'gives nothing for a value above the limit, and leaves it alone: %s',
    (isolation) => {
      const rows = Array.from({ length: 1000 }, (_, id) => ({ id }));
      expect(toMeasured(rows, { isolation, maxBytes: 10_000 })).toBeUndefined();
      expect(Object.isFrozen(rows)).toBe(false);
    },
  );

  it.each(ISOLATIONS)(
    'gives the same size with the graph that sharingOf has read: %s',
    (isolation) => {
      const value = { rows: [{ name: 'Ada', at: new Date() }], bytes: Buffer.alloc(9000) };
      const { graph } = sharingOf(value, isolation);
      const sizeWith = (known: typeof graph) =>
        toMeasured(value, { isolation, maxBytes: Infinity, graph: known })?.bytes;
      expect(graph?.size).toBe(5);
      expect(sizeWith(undefined)).toBeGreaterThan(9000);
      expect(sizeWith(graph)).toBe(sizeWith(undefined));
    },
  );

  it('does not count the holes of an array that is indexed by ids', () => {
    const byId: string[] = [];
    byId[4_000_000_000] = 'last';
    expect(toMeasured(byId, { isolation: 'copy', maxBytes: 2000 })).toBeDefined();
  });
});
