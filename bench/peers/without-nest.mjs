/** A hook for Node's module loader, under which Nest is not installed. */
export function resolve(specifier, context, next) {
  if (specifier.startsWith('@nestjs/')) throw new Error('Nest is not installed.');
  return next(specifier, context);
}
