// Requests per second on cached routes. It needs wrk on the PATH, and `npm run build` first.
// Usage: node bench/http/run.mjs [--rounds 5] [--seconds 2] [--platform Fastify] [--body 50KB]
import { execFile, fork } from 'node:child_process';
import { once } from 'node:events';
import { cpus } from 'node:os';
import { parseArgs, promisify } from 'node:util';
import { BODIES } from './bodies.mjs';

const CONNECTIONS = 32;
const CONTENDERS = {
  official: '@nestjs/cache-manager',
  ours: 'nestjs-cached',
  observed: 'nestjs-cached, inside another interceptor',
  ceiling: 'a handler that sends a ready Buffer',
};

const { values: options } = parseArgs({
  options: {
    rounds: { type: 'string', default: '5' },
    seconds: { type: 'string', default: '2' },
    platform: { type: 'string', multiple: true, default: ['Express', 'Fastify'] },
    body: { type: 'string', multiple: true, default: Object.keys(BODIES) },
  },
});

async function start(platform, contender) {
  const child = fork(new URL('server.mjs', import.meta.url), [platform, contender]);
  const [port] = await Promise.race([once(child, 'message'), once(child, 'exit')]);
  if (!child.connected)
    throw new Error(`The server for ${contender} on ${platform} did not start.`);
  return { contender, child, origin: `http://127.0.0.1:${port}` };
}

/** A figure counts only for a server that sends the right bytes, and from its cache. */
async function verify({ contender, origin }, body) {
  await (await fetch(`${origin}/${body}`)).text();
  const response = await fetch(`${origin}/${body}`);
  const isRight = (await response.text()) === JSON.stringify(BODIES[body]);
  const isHit = contender === 'ceiling' || response.headers.get('x-cache') === 'HIT';
  if (!isRight || !isHit) throw new Error(`${contender} did not answer /${body} from its cache.`);
}

async function measure({ contender, origin }, body) {
  const flags = ['-t1', `-c${CONNECTIONS}`, `-d${options.seconds}s`, `${origin}/${body}`];
  const { stdout } = await promisify(execFile)('wrk', flags).catch((error) => {
    throw error.code === 'ENOENT' ? new Error('This benchmark needs wrk on the PATH.') : error;
  });
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`${contender} failed:\n${stdout}`);
  return Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)[1]);
}

/** Contenders take turns, each round in another order, so that a busy spell hits them all. */
async function race(servers, body) {
  const samples = new Map(servers.map(({ contender }) => [contender, []]));
  for (const server of servers) {
    await verify(server, body);
    await measure(server, body);
  }
  for (let round = 0; round < Number(options.rounds); round++) {
    for (const index of servers.keys()) {
      const server = servers[(index + round) % servers.length];
      samples.get(server.contender).push(await measure(server, body));
    }
  }
  return samples;
}

function median(samples) {
  const sorted = samples.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

function print(platform, body, samples) {
  const whole = (rate) => Math.round(rate).toLocaleString('en');
  for (const [contender, rates] of samples) {
    const against = (other) => median(rates) / median(samples.get(other));
    const cells = [
      ...[platform, body, CONTENDERS[contender], whole(median(rates))],
      `${whole(Math.min(...rates))} to ${whole(Math.max(...rates))}`,
      `${against('official').toFixed(2)}x`,
      `${Math.round(against('ceiling') * 100)}%`,
    ];
    console.log(`| ${cells.join(' | ')} |`);
  }
}

console.log(
  `Node ${process.version} on ${cpus().length} x ${cpus()[0].model}. ${CONNECTIONS} connections, ` +
    `the median of ${options.rounds} rounds of ${options.seconds} s.\n`,
);
console.log('| Adapter | Body | Server | Requests/s | Range | Of the official | Of the ceiling |');
console.log('| --- | --- | --- | ---: | ---: | ---: | ---: |');
for (const platform of options.platform) {
  const servers = await Promise.all(Object.keys(CONTENDERS).map((one) => start(platform, one)));
  try {
    for (const body of options.body) print(platform, body, await race(servers, body));
  } finally {
    for (const { child } of servers) child.kill();
  }
}
