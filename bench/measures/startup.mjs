import { createRequire } from 'node:module';
import { microsecondsOf } from '../harness/timing.mjs';

/** Milliseconds to import a package in a new process that has imported Nest. */
export async function importTime(_subject, { specifier, commonJs }) {
  await import('reflect-metadata');
  await import('@nestjs/common');
  await import('@nestjs/core');
  const load = commonJs ? createRequire(import.meta.url) : (name) => import(name);
  return (await microsecondsOf(() => load(specifier))) / 1000;
}
