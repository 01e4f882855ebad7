import { randomUUID } from 'node:crypto';
import { rename } from 'node:fs/promises';
import { relative, resolve } from 'node:path';
import { build } from 'esbuild';

const OUTPUT = resolve('node_modules/.cache/nestjs-cached/bundles');

/**
 * Turns a TypeScript script, given by its path from the project's root, into a file that a child
 * process can run. esbuild emits no decorator metadata, so the script must use `@Inject`.
 */
export async function bundle(entry: string): Promise<string> {
  const file = resolve(OUTPUT, `${relative('.', entry).replace(/\W/g, '-')}.mjs`);
  // Another worker may be running the same script, and must never see half of it.
  const draft = `${file}.${randomUUID()}`;
  await build({
    entryPoints: [resolve(entry)],
    outfile: draft,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    target: 'node20',
    keepNames: true,
    logLevel: 'silent',
  });
  await rename(draft, file);
  return file;
}
