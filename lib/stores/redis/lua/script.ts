import { createHash } from 'node:crypto';
import { FLEET } from './fleet.js';
import { INVALIDATION } from './invalidation.js';
import { LEASES } from './leases.js';
import { LIMITS } from './limits.js';
import { LISTING } from './listing.js';
import { READING } from './reading.js';
import { RECORD } from './record.js';
import { WRITING } from './writing.js';

/*
 * Every operation is one atomic call of one script, on one bucket.
 *
 *   KEYS   the bucket's record, then the entry or entries, other keys that it may touch, the stamp
 *   ARGV   the operation, 'verify' or '', its input as JSON, and a value or the intents of a lookup
 *   reply  the operation's results, then the stamp, sequence, time, `watched` and any trouble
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
  | 'close'
  | 'track'
  | 'untrack'
  | 'evict'
  | 'sweep'
  | 'list'
  | 'heartbeat'
  | 'acknowledged'
  | 'leave';

/** What became of a write. A `'void'` one was overtaken by an invalidation. */
export type Outcome = 'stored' | 'void' | 'present' | 'late' | 'refused';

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

-- Redis applies its memory limit to a script's first write only, so this has to come before any.
local function refusal()
  local probe = try('HSETNX', RECORD, 'epoch', epoch)
  if not failed(probe) then return end
  trouble = probe.err
  return 'refused'
end

-- A first write that takes no memory: invalidations must get through when Redis is full.
local function overrideMemoryLimit()
  call('HDEL', RECORD, '')
end

function operations.ping()
  return {}
end
`;

const PARTS = [RECORD, READING, COMMON, FLEET, INVALIDATION, LEASES, LIMITS, WRITING, LISTING];
const BODY = `${PARTS.join('')}\nreturn reply(operations[operation]())`;

/**
 * Each bucket has a script of its own, which a server that has restarted or taken over does not
 * know. So the first call to reach such a server sends the source, and verifies the server with it.
 */
export function scriptFor(recordKey: string): Script {
  const source = `-- nestjs-cached ${sha1(recordKey)}${BODY}`;
  return { source, sha: sha1(source) };
}

function sha1(text: string): string {
  return createHash('sha1').update(text).digest('hex');
}
