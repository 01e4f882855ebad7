import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

/** The release with which today's code must be able to share a store. */
const COMMIT = '5543eab';

const CACHE = resolve('node_modules/.cache/nestjs-cached');

/** Today's types stand in for the release's, which has fewer names and options. */
interface EntryPoints {
  '.': typeof import('../../lib/index.js');
  './redis': typeof import('../../lib/stores/redis/index.js');
  './file': typeof import('../../lib/stores/file/index.js');
  './keyv': typeof import('../../lib/stores/keyv/index.js');
  './testing': typeof import('../../lib/testing/index.js');
}

/**
 * Imports an entry point of the released build. Await it at the top level of a test file, where no
 * timeout applies: the first call in a checkout compiles the release.
 */
export async function importReleased<Name extends keyof EntryPoints>(
  name: Name,
): Promise<EntryPoints[Name]> {
  return (await import(releasedUrl(name))) as EntryPoints[Name];
}

/** The URL of an entry point's ES module, for a child process to import. */
export function releasedUrl(name: keyof EntryPoints): string {
  const root = releasedPackage();
  const { exports } = JSON.parse(fs.readFileSync(join(root, 'package.json'), 'utf8')) as {
    exports: Record<string, { import: string }>;
  };
  return pathToFileURL(join(root, exports[name].import)).href;
}

/** The folder with the release's `package.json` and `dist`. It uses this checkout's dependencies. */
export function releasedPackage(): string {
  const root = join(CACHE, `released-${COMMIT}`);
  if (!fs.existsSync(root)) buildInto(root);
  return root;
}

/** Each worker builds in a folder of its own, and the first to finish renames it into place. */
function buildInto(root: string): void {
  const archive = archiveOfRelease();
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

function archiveOfRelease(): Buffer {
  try {
    return execFileSync('git', ['archive', COMMIT], { stdio: 'pipe', maxBuffer: Infinity });
  } catch (cause) {
    throw new Error(
      `This test runs the released commit ${COMMIT}, and git could not read it here. In a shallow ` +
        'clone, run "git fetch --unshallow". In a copy without history, clone the repository.',
      { cause },
    );
  }
}
