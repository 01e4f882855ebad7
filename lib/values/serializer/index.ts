export type { SerializerOptions } from './options.js';
export type { ValueSerializer } from './serializer.js';
export { storeSerializer } from './store-serializer.js';
