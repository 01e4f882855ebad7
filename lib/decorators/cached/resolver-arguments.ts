import type { Decorated } from '../decorated.js';

/*
 * Nest calls a GraphQL resolver that declares no parameters with those of graphql-js: the parent, the
 * arguments, the context and the info. The method reads none of them, so they are not its key.
 */

export function declaresNoParameters({ holder, name, original }: Decorated): boolean {
  const types = Reflect.getOwnMetadata('design:paramtypes', holder, name) as unknown[] | undefined;
  return types?.length === 0 && !/\barguments\b(?!\s*,\s*void 0)/.test(String(original));
}

export function isResolverCall(args: readonly unknown[]): boolean {
  const info = args[3];
  return typeof info === 'object' && info !== null && 'fieldNodes' in info && 'parentType' in info;
}
