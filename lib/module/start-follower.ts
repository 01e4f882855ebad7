import { Dependencies } from '../core/dependencies.js';
import type { Engine } from '../core/engine.js';
import type { FollowContext, Follower, FollowRecipe } from '../core/follow/follower.js';
import { FROM_WRITE } from '../core/observing/invalidation-sources.js';
import type { Monitor } from '../core/observing/monitor.js';
import { all, attempt, type Awaitable } from '../util/awaitable.js';

export interface StartedFollower {
  readonly follower: Follower | undefined;
  /** Gives it the engine, and applies the invalidations so far. */
  connect(engine: Engine): Awaitable<void>;
}

type Work = (engine: Engine) => Awaitable<void>;

/** Starts before the stores open, since a migration may be writing already. */
export async function startFollower(
  recipes: readonly FollowRecipe[],
  monitor: Monitor,
): Promise<StartedFollower> {
  let engine: Engine | undefined;
  const early: Work[] = [];
  const onEngine = (work: Work): Awaitable<void> =>
    engine ? inStores(engine, work) : void early.push(work);
  const context: FollowContext = {
    hasSharedStore: () => engine?.stores.some(({ shared }) => shared) === true,
    takesMarks: () => engine?.invalidator.takesMarks === true,
    mark: (mark) => engine && inStores(engine, (open) => open.invalidator.mark(mark)),
    invalidateTags: (tags, mark, statements) =>
      onEngine((open) => open.invalidateTags(tags, mark, { ...FROM_WRITE, statements })),
    clear: () => onEngine((open) => open.clear()),
    warn: (message, topic) => monitor.warnOnce(message, topic),
    widened: (reason) => engine?.widened(reason),
  };
  let follower: Follower | undefined;
  try {
    for (const recipe of recipes) follower = await recipe.start(context);
  } catch (error) {
    await follower?.close();
    throw error;
  }
  return {
    follower,
    connect(opened) {
      engine = opened;
      return all(early.splice(0).map(onEngine));
    },
  };
}

/** Keyv, or a store of the user's own, may keep its entries in the followed database. */
function inStores(engine: Engine, work: Work): Awaitable<void> {
  const sendsNoSql = engine.stores.every(({ kind }) => kind === 'memory' || kind === 'redis');
  return attempt(
    () => (sendsNoSql ? work(engine) : Dependencies.runAsStoreWork(() => work(engine))),
    (error) => engine.reportFailedInvalidation(error, 'An invalidation after a write'),
  );
}
