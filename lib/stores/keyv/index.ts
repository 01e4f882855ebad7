export { keyvStore, type KeyvStoreOptions } from './keyv-store.js';
