import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { bundle } from '../../support/bundle.js';

/** Runs a script of this folder with Node's own loader, and returns the JSON that it prints. */
export async function runScript(name: string, args: string[] = [], flags: string[] = []) {
  const script = await bundle(`test/patching/scripts/${name}.ts`);
  const { stdout } = await promisify(execFile)(process.execPath, [...flags, script, ...args]);
  return JSON.parse(stdout);
}
