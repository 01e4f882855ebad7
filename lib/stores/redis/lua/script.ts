import { createHash } from 'node:crypto';
import { INVALIDATION } from './invalidation.js';
import { LEASING } from './leases.js';
import { LIMITS } from './limits.js';
import { LISTING } from './listing.js';
import { MEMBERS } from './members.js';
import { READING } from './reading.js';
import { SHARD_STATE } from './shard-state.js';
import { WRITING } from './writing.js';

/*
 * Every operation is one atomic call of one script, on one shard.
 *
 *   KEYS   the shard's state, then the entry or entries, other keys that it may touch, its version
 *   ARGV   the operation, 'verify' or '', its input as JSON, and a value or the intents of a lookup
 *   reply  the operation's results, then the version, sequence, time, `watched` and any problem
 *
 * In the input, a duration that is left out is infinite.
 */

export type Operation =
  | 'ping'
  | 'lookup'
  | 'renew'
  | 'release'
  | 'commit'
  | 'set'
  | 'add'
  | 'delete'
  | 'invalidate'
  | 'unfence'
  | 'track'
  | 'untrack'
  | 'evict'
  | 'sweep'
  | 'list'
  | 'heartbeat'
  | 'acknowledged'
  | 'leave';

/** What became of a write. A `'void'` one was overtaken by an invalidation. */
export type WriteStatus = 'stored' | 'void' | 'present' | 'late' | 'refused';

export interface Script {
  readonly source: string;
  readonly sha: string;
}

const COMMON = /* lua */ `
local input, operations = cjson.decode(ARGV[3]), {}

local function leaseKeyOf(key)
  return BASE .. '/lease' .. nameOf(key)
end

local function isLate()
  return input.deadline and now > input.deadline
end

-- Returns 'refused' if Redis is full or read-only. Redis checks its memory limit at a script's
-- first write only, so this must come before any other.
local function refusal()
  local probe = try('HSETNX', STATE, 'epoch', epoch)
  if not failed(probe) then return end
  problem = probe.err
  return 'refused'
end

-- Makes the script's first write one that needs no memory. Redis then allows the later ones, so an
-- invalidation gets through when Redis is full.
local function overrideMemoryLimit()
  call('HDEL', STATE, '')
end

function operations.ping()
  return {}
end
`;

const PARTS = [
  SHARD_STATE,
  READING,
  COMMON,
  MEMBERS,
  INVALIDATION,
  LEASING,
  LIMITS,
  WRITING,
  LISTING,
];
const BODY = `${PARTS.join('')}\nreturn reply(operations[operation]())`;

/**
 * Each shard has a script of its own, which a server that has restarted or taken over does not
 * know. So the first call to reach such a server sends the source, and verifies the server with it.
 */
export function scriptFor(stateKey: string): Script {
  const source = `-- nestjs-cached ${sha1(stateKey)}${BODY}`;
  return { source, sha: sha1(source) };
}

function sha1(text: string): string {
  return createHash('sha1').update(text).digest('hex');
}
