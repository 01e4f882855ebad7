/** One value for the process, also when it has loaded both the ES module and the CommonJS build. */
export function processWide<T>(name: string, create: () => T): T {
  const values = globalThis as Record<symbol, T | undefined>;
  return (values[Symbol.for(`nestjs-cached.${name}`)] ??= create());
}
