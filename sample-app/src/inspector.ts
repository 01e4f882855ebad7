import { basicAuthGuard, type CacheInspectorOptions } from 'nestjs-cached/inspector';

export const host = process.env.HOST || '127.0.0.1';

/** The page can clear the cache, so beyond loopback it is served only with a password. */
export const inspector = inspectorOptions(process.env.INSPECTOR_PASSWORD);

function inspectorOptions(password: string | undefined): CacheInspectorOptions | undefined {
  // Places are public, so there is nothing to hide in keys or values.
  const shown = { showKeys: true, showValues: true };
  if (password) return { ...shown, guard: basicAuthGuard({ password }) };
  const isLoopback = ['127.0.0.1', '::1', 'localhost'].includes(host);
  return isLoopback ? { ...shown, unguarded: true } : undefined;
}
