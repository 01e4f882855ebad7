import type { BypassReason } from '../../core/observing/events.js';
import { MISMATCH_REMEDY } from '../../core/observing/reporter.js';
import type { CacheStats } from '../../core/observing/stats.js';
import type { ResolvedOptions } from '../../core/options/resolved-options.js';
import type { RouteDefinition } from '../../http/routes/splitting-headers.js';
import { BUDGET_REMEDY, BUDGET_TEXT, budgetEvictions } from '../../stores/memory/default-budget.js';
import type { InspectorSettings } from '../options.js';
import type { Finding, StoreView } from '../protocol.js';
import type { MissSummary } from './miss-sample.js';
import { durationText } from './options-text.js';
import { withoutData } from './refusal-text.js';

/** Fewer calls than this say nothing of how a cache is used. */
const ENOUGH_CALLS = 100;

type Shown = Pick<InspectorSettings, 'showKeys' | 'showValues'>;

export interface Evidence {
  readonly stats: CacheStats;
  readonly options: ResolvedOptions;
  readonly warnings: ReadonlyMap<BypassReason, string>;
  readonly mismatchPaths: ReadonlySet<string>;
  readonly misses: MissSummary | undefined;
  readonly headers: readonly Finding[];
  /** The reads and writes that are followed too widely, and cost it most of its hits. */
  readonly wide: readonly Finding[];
  /** How many of its entries the default budget has evicted. */
  readonly evictedByBudget: number;
}

interface Bypass {
  readonly cause: string;
  readonly remedy: string;
  /** It is normal for some calls, and a problem only when it leaves the cache unused. */
  readonly intended?: true;
  /** As much of its logged warning, which may quote a call's data, as may be shown. Default: all. */
  readonly show?: (warning: string, shown: Shown) => string | undefined;
}

const BYPASSES: Record<Exclude<BypassReason, 'disabled'>, Bypass> = {
  bypass: {
    cause: `the module's "bypass" returned true`,
    remedy: 'Check that it is true only where you mean it to be, such as inside a transaction.',
    intended: true,
  },
  when: {
    cause: 'its "when" returned false',
    remedy: 'Check the condition, or remove the cache.',
    intended: true,
  },
  'no-partition': {
    cause: 'there was no partition',
    remedy: 'If its data is common to all tenants, say "partition: false".',
  },
  argument: {
    cause: 'the arguments gave no key',
    remedy: 'Pick the arguments with the "key" option.',
  },
  result: {
    cause: 'the result cannot be stored',
    remedy: 'Return plain data, or add a codec for its class.',
    show: (warning, { showValues }) => (showValues ? warning : withoutData(warning)),
  },
  callback: {
    cause: 'a function in its options failed',
    remedy: 'Mend the function. The log has its error.',
    show: (warning, { showKeys }) => (showKeys ? warning : undefined),
  },
  credentials: {
    cause: 'the request may belong to a user',
    remedy: 'Say "perUser" or "sameForAllUsers" in @CacheResponse.',
  },
  request: {
    cause: 'the request had a body, or asked for no cache',
    remedy: 'Have clients send this GET with neither a body nor Cache-Control: no-store.',
    intended: true,
  },
  response: {
    cause: "the response's status or headers forbid storing it",
    remedy: 'Look for a status outside 2xx, a Set-Cookie, or a Cache-Control that forbids it.',
    intended: true,
  },
};

/** What keeps all caches, or all those of one store, from working. */
export function generalFindings(stores: readonly StoreView[], enabled: boolean): Finding[] {
  const findings = stores
    .filter(({ status }) => status === 'down')
    .map(({ name, error }) => ({
      problem: `The store "${name}" is unavailable, so its calls go to their methods.`,
      remedy: `Check the server and the way to it. ${error ? `It failed with: ${error}` : 'The log has the error.'}`,
    }));
  const off = {
    problem: 'Caching is turned off.',
    remedy: 'Remove "enabled: false" from CacheModule.',
  };
  return enabled ? findings : [off, ...findings];
}

/** Whether the default budget of this process has had to evict. */
export function budgetFindings(): Finding[] {
  const counts = [...budgetEvictions].sort(([, a], [, b]) => b - a);
  if (counts.length === 0) return [];
  const total = counts.reduce((sum, [, count]) => sum + count, 0);
  const problem =
    `The entries in memory have filled their budget of ${BUDGET_TEXT}. It has evicted ` +
    `${figure(total)} of them, the most from ${counts[0][0]}.`;
  return [{ problem, remedy: BUDGET_REMEDY }];
}

/** What keeps one cache from working, each with its remedy. */
export function findingsOf(evidence: Evidence, shown: Shown): Finding[] {
  const known = [...evidence.headers, ...evidence.wide];
  const missing = known.length > 0 ? undefined : whyItMisses(evidence);
  return [
    ...mismatchFindings(evidence),
    ...bypassFindings(evidence, shown),
    ...(missing ? [missing] : known),
  ];
}

function mismatchFindings({ stats: { mismatches }, mismatchPaths }: Evidence): Finding[] {
  if (mismatches === 0) return [];
  const entries = mismatches === 1 ? '1 wrong entry' : `${figure(mismatches)} wrong entries`;
  const paths = [...mismatchPaths].filter(Boolean).map((path) => `"${path}"`);
  const where =
    paths.length > 0 ? `, which differed from a fresh result at ${paths.join(', ')}` : '';
  return [{ problem: `The audit has found ${entries}${where}.`, remedy: MISMATCH_REMEDY }];
}

function bypassFindings({ stats, warnings }: Evidence, shown: Shown): Finding[] {
  const bypasses = Object.entries(BYPASSES) as [BypassReason, Bypass][];
  return bypasses.flatMap(([reason, { cause, remedy, intended, show }]) => {
    const count = stats.bypasses[reason] ?? 0;
    if (count === 0 || (intended && isUsed(stats, count))) return [];
    const calls = count === 1 ? '1 call was' : `${figure(count)} calls were`;
    const logged = warnings.get(reason);
    const warning = logged && show ? show(logged, shown) : logged;
    const advice = warning?.replace(/^.*? is not cached: (value[.[]|.)/s, (_, first: string) =>
      first.length > 1 ? first : first.toUpperCase(),
    );
    return { problem: `${calls} not cached, because ${cause}.`, remedy: advice ?? remedy };
  });
}

/** A refused response counts as a miss too, so only misses beyond those show a cache in use. */
function isUsed({ hitRatio, misses }: CacheStats, bypassed: number): boolean {
  return hitRatio > 0 || misses > bypassed;
}

function whyItMisses({ stats, options, misses, evictedByBudget }: Evidence): Finding | undefined {
  if (!misses || stats.misses < ENOUGH_CALLS || stats.hitRatio >= 0.8 || options.ttl === 0) return;
  if (stats.loadFailures >= stats.misses / 2 && !options.cacheErrors) {
    return {
      problem: `${percent(stats.loadFailures / stats.loads)} of its loads fail, and their errors are not cached.`,
      remedy:
        'Return null for what does not exist, or set "cacheErrors". To ride out a failing source, set ' +
        '"staleIfError". Invalid requests count too, and need no change.',
    };
  }
  if (misses.first >= 0.95 && stats.hitRatio < 0.05) {
    return {
      problem: `Its keys never repeat: ${figure(stats.misses)} calls missed, nearly all with a new key.`,
      remedy:
        'If an argument is a time, a request id or the like, leave it out with the "key" option. ' +
        'Otherwise remove the cache.',
    };
  }
  if (misses.early >= 0.25 && stats.evictions >= stats.misses / 2) {
    const isFullInBytes = options.maxBytes !== undefined || evictedByBudget > stats.evictions / 2;
    const limit = isFullInBytes ? 'maxBytes' : 'max';
    return {
      problem: `Entries are evicted before they are used again, which causes ${percent(misses.early)} of its misses.`,
      remedy:
        `Raise "${limit}": it has been asked for about ${figure(misses.keys)} different keys.` +
        (options.policy === 'tinylfu' ? '' : ` Or keep the popular ones with "policy: 'tinylfu'".`),
    };
  }
  if (misses.late >= 0.5 && stats.hitRatio < 0.5 && typeof options.ttl === 'number') {
    return {
      problem: `Entries expire before they are used again, which causes ${percent(misses.late)} of its misses.`,
      remedy: `Raise "ttl" from ${durationText(options.ttl)}, or set "staleWhileRevalidate".`,
    };
  }
  return undefined;
}

function figure(count: number): string {
  return count.toLocaleString('en-US');
}

function percent(share: number): string {
  return `${Math.round(share * 100)}%`;
}

/** The request headers that keep a route from hitting. */
export function headerFindings({ splittingHeaders = [] }: RouteDefinition): Finding[] {
  return splittingHeaders.map(({ name, remedy }) => ({
    problem: `The request header "${name}" keeps splitting its entries: each new value is a miss.`,
    remedy,
  }));
}
