// Packs the library, then installs and runs it as users do. Arguments pick checks by name.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { appChecks } from './apps.mjs';
import { bundlerChecks } from './bundlers.mjs';
import { pack, tarballChecks } from './tarball.mjs';

const workspace = mkdtempSync(join(tmpdir(), 'nestjs-cached-'));
const tarball = await pack(workspace);
const wanted = process.argv.slice(2);
const checks = Object.entries({
  ...tarballChecks(tarball, workspace),
  ...appChecks(tarball, workspace),
  ...bundlerChecks(tarball, workspace),
}).filter(([name]) => wanted.length === 0 || wanted.some((text) => name.includes(text)));

const queue = checks.values();
let failed = 0;

async function work() {
  for (const [name, check] of queue) {
    try {
      await check();
      console.log(`ok    ${name}`);
    } catch (error) {
      failed++;
      console.log(`FAIL  ${name}\n${error.message}`);
    }
  }
}

// One more than two cores can run, since an install mostly waits for the network.
await Promise.all([work(), work(), work()]);
console.log(`${checks.length - failed} passed, ${failed} failed`);

if (failed > 0) console.log(`The apps are kept in ${workspace}`);
else rmSync(workspace, { recursive: true });
if (failed > 0 || checks.length === 0) process.exitCode = 1;
