import { createHash } from 'node:crypto';
import { BASICS } from './basics.js';
import { INVALIDATION } from './invalidation.js';
import { LEASING } from './leases.js';
import { LIMITS } from './limits.js';
import { LISTING } from './listing.js';
import { MARKS } from './marks.js';
import { MEMBERS } from './members.js';
import { READING } from './reading.js';
import { RESTARTS } from './restarts.js';
import { SHARD_STATE } from './shard-state.js';
import { SWEEPING } from './sweeping.js';
import { TAG_ARCHIVE, TAG_RING } from './tag-history.js';
import { UPDATING } from './updating.js';
import { VALIDITY } from './validity.js';
import { WRITING } from './writing.js';

/*
 * Every operation is one atomic call of one script, on one shard.
 *
 *   KEYS   the shard's state, the entry or entries, other keys that the operation touches, and the
 *          shard's archive, `/watched`, `/clock` and version
 *   ARGV   the operation, a `Verification` or '', the input as JSON, a value or the intents of a
 *          lookup, and 'no TIME' once the client knows that TIME is refused
 *   reply  the operation's results, then the version, sequence, time, two flags and any problems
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
  | 'update'
  | 'delete'
  | 'invalidate'
  | 'unfence'
  | 'mark'
  | 'unmark'
  | 'track'
  | 'untrack'
  | 'evict'
  | 'sweep'
  | 'scanPermanent'
  | 'scanForRoom'
  | 'scan'
  | 'list'
  | 'heartbeat'
  | 'acknowledged'
  | 'leave';

/**
 * What became of a write. A `'void'` one was overtaken by an invalidation. The last two ask an update
 * to try again.
 */
export type WriteStatus = 'stored' | 'void' | 'present' | 'late' | 'refused' | 'changed' | 'busy';

export interface Script {
  readonly source: string;
  readonly sha: string;
}

const COMMON = /* lua */ `
local input, operations = cjson.decode(ARGV[3] or '{}'), {}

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
  report(probe.err)
  return 'refused'
end

-- Some servers let a script touch only its KEYS. What it cannot do there, it leaves to the client.
local function canReach(names)
  return #names == 0 or (pcall(call, 'EXISTS', BASE .. names[1]))
end

local function push(list, first, second)
  local length = #list
  list[length + 1], list[length + 2] = first, second
end

-- One command for many fields costs much less than one for each.
local function callWith(list, command, key)
  return #list > 0 and call(command, key, unpack(list)) or {}
end

function operations.ping()
  return {}
end
`;

const PARTS = [
  BASICS,
  SHARD_STATE,
  RESTARTS,
  TAG_ARCHIVE,
  VALIDITY,
  READING,
  COMMON,
  MEMBERS,
  TAG_RING,
  INVALIDATION,
  MARKS,
  LEASING,
  LIMITS,
  LISTING,
  SWEEPING,
  WRITING,
  UPDATING,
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
