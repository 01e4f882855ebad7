import { HEARTBEAT_LIFE_MS } from '../lifetimes.js';

/** How many invalidations a member can fall behind before it has to drop its whole copy. */
const LOG_LENGTH = 4096;

/**
 * A member is a process that keeps local copies. Members follow a log of invalidations. A published
 * message only tells them to read the log before their next heartbeat, so a lost message does no
 * harm. These fields of the shard state belong here:
 *
 *   members      for each, when its heartbeat lapses and how much of the log it has applied
 *   logged       counts the lines of the log
 *   log/…        a ring of the latest lines: a number, then an entry's name or a group
 *
 * The key `/watched` lives as long as the latest heartbeat. If Redis loses the shard state, that
 * key shows that there may still be members.
 */
export const MEMBERS = /* lua */ `
-- Reads a field that maps ids to things with a 'lapsesAt'. Also tells whether any had lapsed.
local function readUnlapsed(name)
  local packed = field(name)
  local all, lapsed = packed and cmsgpack.unpack(packed) or {}, false
  for id, one in pairs(all) do
    if one.lapsesAt <= now then all[id], lapsed = nil, true end
  end
  return all, lapsed
end

local function keep(name, all)
  if next(all) then call('HSET', STATE, name, cmsgpack.pack(all)) else call('HDEL', STATE, name) end
end

local function logLength()
  return tonumber(field('logged')) or 0
end

local function log(names)
  local hasMembers = watched and next((readUnlapsed('members')))
  for _, name in ipairs(names) do
    local line = call('HINCRBY', STATE, 'logged', 1)
    if hasMembers then call('HSET', STATE, 'log/' .. line % ${LOG_LENGTH}, line .. name) end
  end
  if hasMembers then try('PUBLISH', BASE, '') end
end

-- Returns the line that the other members must acknowledge, and two times in milliseconds: until
-- the heartbeats of the listed members lapse, and until those of the members of a lost state do.
local function pendingAcks()
  local known, unknown = 0, 0
  for id, member in pairs(readUnlapsed('members')) do
    if id ~= input.process then known = math.max(known, member.lapsesAt - now) end
  end
  if field('inherited') or (input.watchedIn or epoch) ~= epoch then
    unknown = math.max(0, math.min(${HEARTBEAT_LIFE_MS}, epoch / 1000 + ${HEARTBEAT_LIFE_MS} - now))
  end
  return { logLength(), math.ceil(known), math.ceil(unknown) }
end

-- Acknowledges the log up to input.applied. Returns the log's length and the lines after that one.
-- If some of those are overwritten, it returns no lines, and the member drops all its copies.
function operations.heartbeat()
  overrideMemoryLimit()
  local applied, length = input.epoch == epoch and input.applied, logLength()
  local members = readUnlapsed('members')
  members[input.process] = { lapsesAt = now + ${HEARTBEAT_LIFE_MS}, applied = applied or 0 }
  keep('members', members)
  watched = true
  call('HSET', STATE, 'watched', 1)
  call('SET', BASE .. '/watched', 1, 'PX', ${HEARTBEAT_LIFE_MS})

  if not applied or applied > length then return { length } end
  local names = {}
  for line = applied + 1, length do
    local number, name = (field('log/' .. line % ${LOG_LENGTH}) or ''):match('^(%d+)(.*)$')
    if tonumber(number) ~= line then return { length } end
    names[#names + 1] = name
  end
  return { length, names }
end

function operations.leave()
  overrideMemoryLimit()
  local members = readUnlapsed('members')
  members[input.process] = nil
  keep('members', members)
  if not next(members) then call('DEL', BASE .. '/watched') end
  return {}
end

-- The last line that every other member has applied.
function operations.acknowledged()
  local line = logLength()
  for id, member in pairs(readUnlapsed('members')) do
    if id ~= input.process then line = math.min(line, member.applied) end
  end
  return { line }
end
`;
