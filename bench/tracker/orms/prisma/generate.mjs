import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fromRoot, node } from '../../../../scripts/run.mjs';
import { versionOf } from '../../../harness/prepare.mjs';

const SCHEMA = fromRoot('bench/tracker/orms/prisma/schema.prisma');
const STAMP = fromRoot('bench/tracker/orms/prisma/.cache/generated-from');

/** Runs `prisma generate`, unless the client is from this schema and this version of Prisma. */
export async function generateClient() {
  const source = `${versionOf('node_modules/prisma')}\n${readFileSync(SCHEMA, 'utf8')}`;
  if (existsSync(STAMP) && readFileSync(STAMP, 'utf8') === source) return;
  // Generating a client needs no schema engine. Naming any program keeps Prisma from downloading one.
  await node(['node_modules/prisma/build/index.js', 'generate', '--schema', SCHEMA], {
    env: { PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' },
  });
  writeFileSync(STAMP, source);
}
