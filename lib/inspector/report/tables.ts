import type { FollowedTable } from '../../core/follow/follower.js';
import type { MissCause } from '../../core/observing/miss-causes.js';
import type { TableView } from '../protocol.js';

/** The tables that a cache follows, the one whose writes have caused most misses first. */
export function tableViews(
  tables: readonly FollowedTable[],
  causes: readonly MissCause[],
): TableView[] {
  const missesBy = (name: string): number =>
    causes.reduce((sum, { table, count }) => (table === name ? sum + count : sum), 0);
  return tables
    .map((table) => ({ ...table, reloads: missesBy(table.name) }))
    .sort((a, b) => b.reloads - a.reloads || a.name.localeCompare(b.name));
}
