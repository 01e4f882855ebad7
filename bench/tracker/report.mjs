// A run is `{ date, machine, versions, settings, orms }`. `orms` has the results of both passes.
import { availableParallelism, cpus } from 'node:os';
import { fromRoot } from '../../scripts/run.mjs';
import { versionOf } from '../harness/prepare.mjs';
import { writeToPage } from '../report/page.mjs';
import { writeFormatted } from '../report/results.mjs';
import { table } from '../report/tables.mjs';
import { ORMS } from './orms/index.mjs';

const whole = (number) => number.toLocaleString('en');
const percent = (part, all) => (all > 0 ? `${((part / all) * 100).toFixed(1)}%` : '-');

export const sumOf = (routes, name) =>
  Object.values(routes).reduce((sum, route) => sum + route[name], 0);

export function newRun(ormNames, settings) {
  const installed = (library) => versionOf(`node_modules/${library}`);
  return {
    date: new Date().toISOString().slice(0, 10),
    machine: `${availableParallelism()} cores of ${cpus()[0].model}`,
    versions: {
      Node: process.versions.node,
      Nest: installed('@nestjs/core'),
      ...Object.fromEntries(ormNames.map((name) => [name, installed(ORMS[name].library)])),
    },
    settings,
    orms: {},
  };
}

function hitsTable(orms) {
  const head = ['ORM', 'Stale', 'Best possible hits', 'Our hits', 'Of the best', 'Released build'];
  const rows = Object.entries(orms).map(([name, { routes, statements }]) => {
    const sum = (count) => sumOf(routes, count);
    return [
      name,
      whole(sum('stale')),
      ...['best', 'ours'].map((subject) => percent(sum(subject), sum('reads'))),
      ...['ours', 'released'].map((subject) => percent(sum(subject), sum('best'))),
      ...['ours', 'released'].map((subject) => percent(statements[subject], statements.uncached)),
    ];
  });
  return table([...head, 'Statements left', 'Released build'], rows);
}

function speedTable(orms) {
  const subjects = {
    none: 'No cache',
    tables: 'By table',
    follow: 'Ours',
    oracle: 'Best possible',
  };
  const rows = Object.entries(orms).map(([name, { timed }]) => [
    name,
    ...Object.keys(subjects).map((subject) => whole(timed[subject].perSecond)),
  ]);
  return table(['Requests/s', ...Object.values(subjects)], rows);
}

/** The hits of each route. Those that lose the most hits come first. */
export function routesTable(name, routes) {
  const rows = Object.entries(routes)
    .sort(([, a], [, b]) => b.best - b.ours - (a.best - a.ours))
    .map(([route, { reads, best, ours, released, stale }]) => [
      route,
      ...[reads, best, ours].map(whole),
      percent(ours, best),
      percent(released, best),
      whole(stale),
    ]);
  const head = [
    'Reads',
    'Best possible hits',
    'Our hits',
    'Of the best',
    'Released build',
    'Stale',
  ];
  return table([name, ...head], rows);
}

export function summaryOf({ date, machine, versions, settings, orms }) {
  const named = Object.entries(versions).map((pair) => pair.join(' '));
  const head =
    `${whole(settings.requests)} requests, with the ${settings.store} store. ` +
    `Measured on ${date}, on ${machine}, with ${named.join(', ')}.`;
  const isTimed = Object.values(orms).every(({ timed }) => timed);
  return [head, hitsTable(orms), ...(isTimed ? [speedTable(orms)] : [])].join('\n\n');
}

export async function save(run) {
  await writeFormatted(fromRoot('bench/tracker/results.json'), JSON.stringify(run));
  await writeToPage({ tracker: summaryOf(run) });
}
