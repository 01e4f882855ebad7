import { getHeapStatistics } from 'node:v8';

const MIB = 2 ** 20;

/**
 * The bytes that long-lived objects may take before Node aborts. V8's own figure includes the space
 * for new objects, which can be larger than a small `--max-old-space-size`.
 */
export const HEAP_LIMIT = Math.min(getHeapStatistics().heap_size_limit, oldSpaceOption());

function oldSpaceOption(): number {
  const options = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  const last = [...options.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1);
  return Number(last?.[1]) * MIB || Infinity;
}

/** A size for a message. */
export function bytesText(bytes: number): string {
  return bytes < MIB ? `${Math.round(bytes)} bytes` : `${Number((bytes / MIB).toFixed(1))} MiB`;
}
