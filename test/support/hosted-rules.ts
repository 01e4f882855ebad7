import { createHash, randomUUID } from 'node:crypto';
import { createClient } from 'redis';
import type { RedisServer } from './redis.js';

/** What a hosted Redis forbids. */
export interface HostedRule {
  readonly denied?: readonly string[];
  readonly declaredKeysOnly?: boolean;
}

export const HOSTED_RULES = {
  'scripts may not call INFO': { denied: ['info'] },
  'scripts may not call TIME': { denied: ['time'] },
  'scripts may not touch undeclared keys': { declaredKeysOnly: true },
} satisfies Record<string, HostedRule>;

export const ALL_RULES: HostedRule = { denied: ['info', 'time', 'unlink'], declaredKeysOnly: true };

/** Runs before a script, and refuses the keys that are not in its KEYS. */
const DECLARED_KEYS_ONLY = `
local declared, real = {}, redis
for _, key in ipairs(KEYS) do declared[key] = true end
local keyless = { TIME = true, INFO = true, SCAN = true, PUBLISH = true, PUBSUB = true }
local allKeys = { DEL = true, UNLINK = true, EXISTS = true, MGET = true }
local function checked(run)
  return function(command, ...)
    for i, key in ipairs(keyless[command] and {} or { ... }) do
      if i > 1 and not allKeys[command] then break end
      if not declared[key] then error('script tried accessing undeclared key ' .. key) end
    end
    return run(command, ...)
  end
end
local redis = { call = checked(real.call), pcall = checked(real.pcall), sha1hex = real.sha1hex }
`;

/** From the digest of a script to that of the script with the check before it. */
const digests = new Map<string, string>();
const sha1 = (text: string) => createHash('sha1').update(text).digest('hex');

/** A user as `ACL SETUSER` and `redis-server --user` take it. Its password is "secret". */
export function userUnder({ denied = [] }: HostedRule, name: string): string[] {
  return [name, 'on', '>secret', '~*', '&*', '+@all', ...denied.map((command) => `-${command}`)];
}

/** Connects a node-redis client that is held to a rule. The caller destroys it. */
export async function connectUnder(rule: HostedRule, server: RedisServer) {
  const username = randomUUID();
  await server.command('ACL', 'SETUSER', ...userUnder(rule, username));
  const client = createClient({ url: server.url, username, password: 'secret' });
  await client.on('error', () => undefined).connect();
  if (!rule.declaredKeysOnly) return client;

  const send = client.sendCommand.bind(client);
  client.sendCommand = ([command, first, ...rest], options) => {
    if (command === 'EVAL') {
      const source = DECLARED_KEYS_ONLY + String(first);
      digests.set(sha1(String(first)), sha1(source));
      return send([command, source, ...rest], options);
    }
    // Another client may have loaded the script without the check, so that one must not be found.
    const digest = command === 'EVALSHA' && (digests.get(String(first)) ?? sha1(''));
    return send([command, digest || first, ...rest], options);
  };
  return client;
}
