import type { CacheDefinition } from '../../core/settings.js';

const DURATIONS = /^(ttl|maxWait|stale\w+|for|wait|retryAfter)$/;
const MEMORY_OPTIONS = ['policy', 'isolation', 'maxBytes', 'sizeOf'];
const UNITS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 };

/**
 * The options that are in effect, as a user would write them. A function's source may hold a secret,
 * so it is left out.
 */
export function optionsText(
  { options, type }: CacheDefinition,
  isInMemory: boolean,
): Record<string, string> {
  // A route has no such option.
  const shown = type === 'route' ? { ...options, isolation: undefined } : options;
  const isOn = ([name, value]: [string, unknown]): boolean =>
    name === 'ttl' || (Boolean(value) && (isInMemory || !MEMORY_OPTIONS.includes(name)));
  const inEffect = Object.entries(shown).filter(isOn);
  return Object.fromEntries(inEffect.map(([name, value]) => [name, valueText(name, value)]));
}

export function durationText(ms: number): string {
  if (ms === Infinity || ms === 0) return String(ms);
  const unit = Object.entries(UNITS).find(([, size]) => ms % size === 0);
  return unit ? `${ms / unit[1]}${unit[0]}` : `${ms}ms`;
}

function valueText(name: string, value: unknown): string {
  if (typeof value === 'function') return name === 'ttl' ? 'computed' : 'set';
  if (typeof value === 'number' && DURATIONS.test(name)) return durationText(value);
  if (Array.isArray(value)) return value.map((item) => valueText(name, item)).join(', ');
  if (typeof value !== 'object' || value === null) return String(value);
  return Object.entries(value)
    .map(([inner, item]) => `${inner}: ${valueText(inner, item)}`)
    .join(', ');
}
