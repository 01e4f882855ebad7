import type { Load } from '../../load.js';
import type { EarlierEntities } from './earlier-entities.js';
import { idOf } from './same-value.js';
import type { Entity, EntityManager, FindOptions } from './types.js';

/** An EntityManager with the same transaction and filters, and an empty identity map. */
export function emptyFork(manager: EntityManager): EntityManager {
  return manager.fork({ keepTransactionContext: true, disableContextResolution: true });
}

/**
 * The load has asked for these entities, and the identity map has answered. This sends the statement
 * that an empty map would have sent, and compares. The entities stay as they are. It never rejects.
 */
export async function readAgain(
  earlier: EarlierEntities,
  load: Load,
  entities: readonly Entity[],
  { fields, exclude, filters, connectionType }: FindOptions,
): Promise<void> {
  if (entities.length === 0 || load.isPrivate) return;
  const { __em: manager, __meta: meta, __schema: schema } = entities[0].__helper;
  try {
    const keys = entities.map(({ __helper: { __primaryKeys: key } }) =>
      meta.compositePK ? key : key[0],
    );
    const options = { fields, exclude, filters, connectionType, schema, cache: false };
    const rows = manager && (await emptyFork(manager).find(meta.root.className, keys, options));
    const byId = new Map(rows?.map((row) => [idOf(row), row]));
    for (const entity of entities) {
      const fresh = entity.__helper.__schema === schema && byId.get(idOf(entity));
      if (fresh) earlier.compare(load, entity, fresh);
      else earlier.refuse(load);
    }
  } catch {
    earlier.refuse(load);
  }
}
