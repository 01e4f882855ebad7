export { storeContract } from './store-contract/store-contract.js';
export type { StoreContractCase, StoreContractOptions } from './store-contract/store-contract.js';
export { auditCaches } from './audit-caches.js';
export { cachesSettled, resetCaches } from './caches.js';
export { withMemoryStores, withoutCaching } from './overrides.js';
