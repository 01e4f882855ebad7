import { HEARTBEAT_LIFE } from '../timing.js';

/** How many invalidations a member can fall behind before it has to drop its whole copy. */
const LOG_LENGTH = 4096;

/**
 * The members (processes with a local copy) and the log that they follow. A message only tells
 * members to read the log sooner than their next heartbeat would, so losing one loses nothing.
 *
 *   members      for each, when its heartbeat lapses and how much of the log it has applied
 *   logged       counts the lines of the log
 *   log/…        a ring of the latest lines: a number, then an entry's name or a mark
 *
 * The key `/watched` lives as long as the latest heartbeat, and witnesses it if the record is lost.
 */
export const FLEET = /* lua */ `
-- Reads a field that maps ids to things with a 'lapsesAt'. Also tells whether any had lapsed.
local function living(name)
  local packed = field(name)
  local all, lapsed = packed and cmsgpack.unpack(packed) or {}, false
  for id, one in pairs(all) do
    if one.lapsesAt <= now then all[id], lapsed = nil, true end
  end
  return all, lapsed
end

local function keep(name, all)
  if next(all) then call('HSET', RECORD, name, cmsgpack.pack(all)) else call('HDEL', RECORD, name) end
end

local function logLength()
  return tonumber(field('logged')) or 0
end

local function log(subjects)
  local hasMembers = watched and next((living('members')))
  for _, subject in ipairs(subjects) do
    local line = call('HINCRBY', RECORD, 'logged', 1)
    if hasMembers then call('HSET', RECORD, 'log/' .. line % ${LOG_LENGTH}, line .. subject) end
  end
  if hasMembers then try('PUBLISH', BASE, '') end
end

-- The line that the other members must reach, how long at most those that are known can take, and
-- how long members of a lost record, who cannot be asked, may still answer from their copies.
local function debt()
  local known, unknown = 0, 0
  for id, member in pairs(living('members')) do
    if id ~= input.process then known = math.max(known, member.lapsesAt - now) end
  end
  if field('inherited') or (input.watchedIn or epoch) ~= epoch then
    unknown = math.max(0, math.min(${HEARTBEAT_LIFE}, epoch / 1000 + ${HEARTBEAT_LIFE} - now))
  end
  return { logLength(), math.ceil(known), math.ceil(unknown) }
end

-- Acknowledges the log up to input.applied. Returns its length and, unless some are gone, the rest.
function operations.heartbeat()
  overrideMemoryLimit()
  local applied, length = input.epoch == epoch and input.applied, logLength()
  local members = living('members')
  members[input.process] = { lapsesAt = now + ${HEARTBEAT_LIFE}, applied = applied or 0 }
  keep('members', members)
  watched = true
  call('HSET', RECORD, 'watched', 1)
  call('SET', BASE .. '/watched', 1, 'PX', ${HEARTBEAT_LIFE})

  if not applied or applied > length then return { length } end
  local subjects = {}
  for line = applied + 1, length do
    local number, subject = (field('log/' .. line % ${LOG_LENGTH}) or ''):match('^(%d+)(.*)$')
    if tonumber(number) ~= line then return { length } end
    subjects[#subjects + 1] = subject
  end
  return { length, subjects }
end

function operations.leave()
  overrideMemoryLimit()
  local members = living('members')
  members[input.process] = nil
  keep('members', members)
  if not next(members) then call('DEL', BASE .. '/watched') end
  return {}
end

-- The last line that every other member has applied.
function operations.acknowledged()
  local line = logLength()
  for id, member in pairs(living('members')) do
    if id ~= input.process then line = math.min(line, member.applied) end
  end
  return { line }
end
`;
