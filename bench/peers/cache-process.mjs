// One cache in a process of its own. The parent calls its methods, and answers its loads.

import { register } from 'node:module';
import { deserialize, serialize } from 'node:v8';
import { connect } from './messages.mjs';

/** What a user would give to a cache that accepts a serializer. */
const SERIALIZER = {
  serialize: (value) => serialize(value).toString('base64'),
  deserialize: (text) => deserialize(Buffer.from(text, 'base64')),
};

let cache;

const askParent = connect(process, {
  async open(name, { url, local, withoutNest, serializer, timeout }) {
    if (withoutNest) register('./without-nest.mjs', import.meta.url);
    const { open } = await import(`./caches/${name}.mjs`);
    cache = await open({
      url,
      local,
      timeout,
      serializer: serializer && SERIALIZER,
      ttl: 60_000,
      tagsOf: (id) => [`user:${id}`],
      load: (id) => askParent('load', id),
    });
  },
  find: (id) => cache.find(id),
  invalidate: (id) => cache.invalidate(id),
  invalidateTag: (tag) => cache.invalidateTag?.(tag),
});

process.once('disconnect', () => process.exit());
