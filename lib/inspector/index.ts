export { basicAuthGuard, type BasicAuthOptions } from './access/basic-auth.guard.js';
export { CacheInspectorModule } from './inspector.module.js';
export type { CacheInspectorOptions } from './options.js';
