import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

/** The releases with which today's code must be able to share a store, oldest first. */
export const RELEASES = ['5543eab', 'b04597d'] as const;

export type Release = (typeof RELEASES)[number];

const CACHE = resolve('node_modules/.cache/nestjs-cached');

/** Today's types stand in for the release's, which has fewer names and options. */
interface EntryPoints {
  '.': typeof import('../../lib/index.js');
  './redis': typeof import('../../lib/stores/redis/index.js');
  './file': typeof import('../../lib/stores/file/index.js');
  './keyv': typeof import('../../lib/stores/keyv/index.js');
  './postgres': typeof import('../../lib/postgres/index.js');
  './testing': typeof import('../../lib/testing/index.js');
}

/**
 * Imports an entry point of a released build. Await it at the top level of a test file, where no
 * timeout applies: the first call in a checkout compiles the release.
 */
export async function importReleased<Name extends keyof EntryPoints>(
  name: Name,
  commit: Release = RELEASES[0],
): Promise<EntryPoints[Name]> {
  return (await import(releasedUrl(name, commit))) as EntryPoints[Name];
}

/** The URL of an entry point's ES module, for a child process to import. */
export function releasedUrl(name: keyof EntryPoints, commit: Release = RELEASES[0]): string {
  const root = releasedPackage(commit);
  const { exports } = JSON.parse(fs.readFileSync(join(root, 'package.json'), 'utf8')) as {
    exports: Record<string, { import: string }>;
  };
  return pathToFileURL(join(root, exports[name].import)).href;
}

/** The folder with the release's `package.json` and `dist`. It uses this checkout's dependencies. */
export function releasedPackage(commit: Release = RELEASES[0]): string {
  const root = join(CACHE, `released-${commit}`);
  if (!fs.existsSync(root)) buildInto(root, commit);
  return root;
}

/** Each worker builds in a folder of its own, and the first to finish renames it into place. */
function buildInto(root: string, commit: Release): void {
  const archive = archiveOfRelease(commit);
  fs.mkdirSync(CACHE, { recursive: true });
  const source = fs.mkdtempSync(join(tmpdir(), 'nestjs-cached-released-'));
  const draft = fs.mkdtempSync(`${root}-`);
  try {
    execFileSync('tar', ['-x'], { cwd: source, input: archive });
    fs.symlinkSync(resolve('node_modules'), join(source, 'node_modules'), 'junction');
    execFileSync(process.execPath, ['scripts/build.mjs'], { cwd: source, stdio: 'pipe' });
    for (const part of ['package.json', 'dist']) {
      fs.cpSync(join(source, part), join(draft, part), { recursive: true });
    }
    fs.renameSync(draft, root);
  } catch (error) {
    if (!fs.existsSync(root)) throw error;
  } finally {
    for (const folder of [source, draft]) fs.rmSync(folder, { recursive: true, force: true });
  }
}

function archiveOfRelease(commit: Release): Buffer {
  try {
    return execFileSync('git', ['archive', commit], { stdio: 'pipe', maxBuffer: Infinity });
  } catch (cause) {
    throw new Error(
      `This test runs the released commit ${commit}, and git could not read it here. In a shallow ` +
        'clone, run "git fetch --unshallow". In a copy without history, clone the repository.',
      { cause },
    );
  }
}
