import { cpSync, mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fromRoot, node, run } from '../run.mjs';
import { gitUrl, nestPackages, project } from './projects.mjs';

const NEST_10 = [...nestPackages(10), 'reflect-metadata@0.1', 'typescript@5', 'jest@29'];
const NEST_11 = [...nestPackages(11), 'reflect-metadata@0.2', 'typescript@5', 'jest@30'];
const NEST_12 = [...nestPackages(12), 'reflect-metadata@0.2', 'typescript@6', 'jest@30'];
const OPTIONAL_PEERS = ['redis@6', '@opentelemetry/api@1'];
const OTHER_TOOLS = ['@swc/cli@0.8', '@swc/core@1', 'unplugin-swc@2', 'vitest@4', 'webpack@5'];

const COMMONJS = { type: 'commonjs', module: 'nodenext', target: 'ES2023' };
const ESM = { ...COMMONJS, type: 'module' };
/** The "commonjs" setting resolves modules as Node 10 did, without a package's `exports`. */
const NEST_10_COMMONJS = { type: 'commonjs', module: 'commonjs', target: 'ES2021' };
const NEST_10_ESM = { ...ESM, target: 'ES2021' };

export function appChecks(tarball, workspace) {
  const at = (name) => join(workspace, name);
  const nest10 = project(at('nest-10'), () => [tarball, ...NEST_10, ...OPTIONAL_PEERS]);
  const nest11 = project(at('nest-11'), () => [tarball, ...NEST_11, ...OPTIONAL_PEERS]);
  const nest12 = project(at('nest-12'), () => [tarball, ...NEST_12, ...OTHER_TOOLS]);
  const fromGit = project(at('git'), async () => [await gitUrl(at('source.git')), ...NEST_11]);

  return {
    'Nest 11, from a git URL': app(fromGit, COMMONJS, tsc, start, jest),
    'Nest 10, CommonJS': app(nest10, NEST_10_COMMONJS, tsc, start, fastify, otel, jest),
    'Nest 11, CommonJS': app(nest11, COMMONJS, tsc, start, fastify, otel, jest),
    'Nest 10, ESM': app(nest10, NEST_10_ESM, tsc, start, otel, jestAsEsm),
    'Nest 11, ESM': app(nest11, ESM, tsc, start, otel, jestAsEsm),
    'Nest 12, ESM': app(nest12, ESM, tsc, start, fastify, jestAsEsm),
    // Nest 12 is ESM alone, which Jest cannot require before Node 24.9.
    'Nest 12, CommonJS': app(nest12, COMMONJS, tsc, start, jestAsEsm),
    'Nest 12, SWC': app(nest12, COMMONJS, swc, start),
    'Nest 12, Vitest': app(nest12, ESM, vitest),
    'Nest 12, webpack with no optional peer': app(nest12, ESM, tsc, webpack(workspace)),
  };
}

/** A check that copies the template into a project and takes it through some steps. */
function app(install, { type, ...settings }, ...steps) {
  return async () => {
    const cwd = mkdtempSync(join(await install(), 'app-'));
    const tsconfig = { extends: './tsconfig.base.json', compilerOptions: settings };
    cpSync(fromRoot('scripts/check-package/app'), cwd, { recursive: true });
    writeFileSync(join(cwd, 'package.json'), JSON.stringify({ type }));
    writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify(tsconfig));
    for (const step of steps) await step(cwd);
  };
}

const tool = (cwd, [name, ...args], env) => run(`../node_modules/.bin/${name}`, args, { cwd, env });

const tsc = (cwd) => tool(cwd, ['tsc']);
const swc = (cwd) => tool(cwd, ['swc', 'src', '--out-dir', 'dist', '--strip-leading-paths']);
const start = (cwd) => node(['dist/main.js'], { cwd });
const vitest = (cwd) => tool(cwd, ['vitest', 'run']);
const jest = (cwd) => tool(cwd, ['jest']);
const jestAsEsm = (cwd) =>
  tool(cwd, ['jest', '--config', 'jest-esm.config.mjs'], {
    NODE_OPTIONS: '--experimental-vm-modules',
  });
const fastify = (cwd) => compileAndRun(cwd, 'fastify');
const otel = (cwd) => compileAndRun(cwd, 'otel');

/** Runs a file of the template that has a tsconfig of its own. */
async function compileAndRun(cwd, name) {
  await tool(cwd, ['tsc', '--project', `tsconfig.${name}.json`]);
  await node([`dist/${name}.js`], { cwd });
}

/** The bundle runs from a folder that has no node_modules above it. */
const webpack = (workspace) => async (cwd) => {
  const bundle = join(workspace, 'bundle');
  await node(['bundle.mjs', bundle], { cwd });
  await node(['main.js'], { cwd: bundle });
};
