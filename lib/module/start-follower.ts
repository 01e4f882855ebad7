import { Dependencies } from '../core/dependencies.js';
import type { Engine } from '../core/engine.js';
import type { Follower, FollowRecipe } from '../core/follow/follower.js';
import type { Monitor } from '../core/observing/monitor.js';
import { all, attempt, type Awaitable } from '../util/awaitable.js';

export interface StartedFollower {
  readonly follower: Follower;
  /** Gives it the engine, and applies the invalidations so far. */
  connect(engine: Engine): Awaitable<void>;
}

/** Starts before the stores open, since a migration may be writing already. */
export async function startFollower(
  recipe: FollowRecipe,
  monitor: Monitor,
): Promise<StartedFollower> {
  let engine: Engine | undefined;
  const early: ((engine: Engine) => Awaitable<void>)[] = [];
  const onEngine = (invalidate: (engine: Engine) => Awaitable<void>): Awaitable<void> =>
    engine ? inStores(engine, invalidate) : void early.push(invalidate);
  const follower = await recipe.start({
    invalidateTags: (tags) => onEngine((open) => open.invalidateTags(tags)),
    clear: () => onEngine((open) => open.clear()),
    warn: (message, topic) => monitor.warnOnce(message, topic),
  });
  return {
    follower,
    connect(opened) {
      engine = opened;
      return all(early.splice(0).map(onEngine));
    },
  };
}

/** Keyv, or a store of the user's own, may keep its entries in the followed database. */
function inStores(
  engine: Engine,
  invalidate: (engine: Engine) => Awaitable<void>,
): Awaitable<void> {
  const sendsNoSql = engine.stores.every(({ kind }) => kind === 'memory' || kind === 'redis');
  return attempt(
    () => (sendsNoSql ? invalidate(engine) : Dependencies.runAsStoreWork(() => invalidate(engine))),
    (error) => engine.reportFailedInvalidation(error, 'An invalidation after a write'),
  );
}
