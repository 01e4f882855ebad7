// Requests per second on cached routes. It needs wrk on the PATH, and `npm run build` first.
// Usage: node bench/http/run.mjs [--rounds 9] [--seconds 1] [--platform Fastify] [--setup compressed]
//   --save    writes the run to bench/http/results.json, and its summary to docs/benchmarks.md
//   --report  prints the table of the saved run, and measures nothing
import { execFile, fork } from 'node:child_process';
import { once } from 'node:events';
import { parseArgs, promisify } from 'node:util';
import { BODIES } from './bodies.mjs';
import { headOf, linesOf, newRun, readSaved, save } from './report.mjs';
import { PLATFORMS, SETUPS } from './setups.mjs';

const CONNECTIONS = 32;
const WARM_UP_SECONDS = 2;

const { values: options } = parseArgs({
  options: {
    rounds: { type: 'string', default: '9' },
    seconds: { type: 'string', default: '1' },
    platform: { type: 'string', multiple: true, default: PLATFORMS },
    setup: { type: 'string', multiple: true, default: Object.keys(SETUPS) },
    save: { type: 'boolean' },
    report: { type: 'boolean' },
  },
});

function checkChoice(name, known) {
  const unknown = options[name].find((one) => !known.includes(one));
  if (unknown) throw new Error(`--${name} must be one of ${known.join(', ')}. Got ${unknown}.`);
}

function checkCount(name) {
  if (/^[1-9]\d*$/.test(options[name])) return Number(options[name]);
  throw new Error(`--${name} must be a whole number from 1 up. Got ${options[name]}.`);
}

async function start(platform, setup, contender) {
  const child = fork(new URL('server.mjs', import.meta.url), [platform, setup, contender]);
  const [port] = await Promise.race([once(child, 'message'), once(child, 'exit')]);
  if (!child.connected)
    throw new Error(`The server for ${contender} on ${platform} did not start.`);
  return { ...SETUPS[setup], contender, child, url: `http://127.0.0.1:${port}/rows` };
}

/** A figure counts only for a server that sends the right bytes, and from its cache. */
async function verify({ contender, url, body, encoding = 'identity' }) {
  const ask = () => fetch(url, { headers: { 'accept-encoding': encoding } });
  await (await ask()).text();
  const response = await ask();
  const isRight =
    (await response.text()) === JSON.stringify(BODIES[body]) &&
    (response.headers.get('content-encoding') ?? 'identity') === encoding;
  const isHit = contender === 'ceiling' || response.headers.get('x-cache') === 'HIT';
  if (!isRight || !isHit) throw new Error(`${contender} did not answer from its cache.`);
}

async function measure({ contender, url, encoding }, seconds) {
  const headers = encoding ? ['-H', `Accept-Encoding: ${encoding}`] : [];
  const flags = ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, ...headers, url];
  const { stdout } = await promisify(execFile)('wrk', flags).catch((error) => {
    throw error.code === 'ENOENT' ? new Error('This benchmark needs wrk on the PATH.') : error;
  });
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`${contender} failed:\n${stdout}`);
  return Math.round(Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)[1]));
}

/** Contenders take turns, each round in another order, so that a busy spell hits them all. */
async function race(servers, { rounds, seconds }) {
  const rates = Object.fromEntries(servers.map(({ contender }) => [contender, []]));
  for (const server of servers) {
    await verify(server);
    await measure(server, WARM_UP_SECONDS);
  }
  for (let round = 0; round < rounds; round++) {
    for (const index of servers.keys()) {
      const server = servers[(index + round) % servers.length];
      rates[server.contender].push(await measure(server, seconds));
    }
  }
  for (const server of servers) await verify(server);
  return rates;
}

async function measureRow(platform, setup, settings) {
  const { contenders } = SETUPS[setup];
  const servers = await Promise.all(contenders.map((one) => start(platform, setup, one)));
  try {
    return { platform, setup, rates: await race(servers, settings) };
  } finally {
    for (const { child } of servers) child.kill();
  }
}

if (options.report) {
  const run = readSaved();
  console.log([headOf(run), ...run.rows.map(linesOf)].join('\n'));
} else {
  checkChoice('platform', PLATFORMS);
  checkChoice('setup', Object.keys(SETUPS));
  const [rounds, seconds] = ['rounds', 'seconds'].map(checkCount);
  const run = newRun({ connections: CONNECTIONS, rounds, seconds });
  console.log(headOf(run));
  for (const platform of options.platform) {
    for (const setup of options.setup) {
      const row = await measureRow(platform, setup, run.settings);
      run.rows.push(row);
      console.log(linesOf(row));
    }
  }
  if (options.save) await save(run);
}
