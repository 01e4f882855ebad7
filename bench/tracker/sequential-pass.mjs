import { BestPossible } from './best-possible.mjs';
import { withServers } from './servers.mjs';
import { isRead } from './workload.mjs';

/** Wraps a `send`, so that it gives what each request added to the server's counts. */
function counting(send) {
  let before = { loads: 0, statements: 0, catalogStatements: 0 };
  return async (request) => {
    const { answer, counts } = await send(request);
    const added = (name) => counts[name] - before[name];
    const result = {
      answer,
      entry: counts.lastEntry,
      isHit: added('loads') === 0,
      statements: added('statements'),
      appStatements: added('statements') - added('catalogStatements'),
    };
    before = counts;
    return result;
  };
}

/**
 * Sends one request at a time to this build and to the released one, each with a database of its
 * own. After each of this build's hits, an application with no cache answers the same request from
 * the same database. A miss or a write has run the service's code, so it is its own uncached answer.
 */
export async function sequentialPass({ files, requests, newDatabase, redisUrl }) {
  const [databaseUrl, otherUrl] = await Promise.all([newDatabase(), newDatabase()]);
  const setups = [
    { file: files.ours, invalidation: 'none', databaseUrl },
    { file: files.ours, invalidation: 'follow', databaseUrl, redisUrl, showsWarnings: true },
    { file: files.released, invalidation: 'follow', databaseUrl: otherUrl, redisUrl },
  ];
  const best = new BestPossible();
  const routes = {};
  const statements = { uncached: 0, ours: 0, released: 0 };

  function countRead(request, { uncached, ours, released }) {
    const route = (routes[request.route] ??= { reads: 0, best: 0, ours: 0, released: 0, stale: 0 });
    route.reads++;
    if (best.read(request, uncached.entry, uncached.answer)) route.best++;
    if (released.isHit) route.released++;
    if (ours.answer.equals(uncached.answer)) {
      if (ours.isHit) route.ours++;
    } else if (route.stale++ === 0) {
      console.error(`Stale: ${request.path}\nGot: ${ours.answer}\nExpected: ${uncached.answer}`);
    }
  }

  await withServers(setups, async (servers) => {
    const [askUncached, askOurs, askReleased] = servers.map(counting);
    async function askAndCheck(request) {
      const ours = await askOurs(request);
      return { ours, uncached: isRead(request) && ours.isHit ? await askUncached(request) : ours };
    }

    for (const request of requests) {
      const [{ ours, uncached }, released] = await Promise.all([
        askAndCheck(request),
        askReleased(request),
      ]);
      if (isRead(request)) countRead(request, { uncached, ours, released });
      else best.write(request);
      statements.uncached += uncached.appStatements;
      statements.ours += ours.statements;
      statements.released += released.statements;
    }
  });
  return { routes, statements, changedBy: best.changedBy };
}
