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
-- Unpacks a field that maps ids to things with a 'lapsesAt'. Also tells whether any had lapsed.
local function unlapsed(packed)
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
  if #names == 0 then return end
  local line = call('HINCRBY', STATE, 'logged', #names) - #names
  if not (watched and next((unlapsed(field('members'))))) then return end
  for _, name in ipairs(names) do
    line = line + 1
    call('HSET', STATE, string.format('log/%d', line % ${LOG_LENGTH}), string.format('%d', line) .. name)
  end
  if failed(try('PUBLISH', BASE, '')) then report('NOPUBLISH') end
end

-- Returns the line that the other members must acknowledge, and two times in milliseconds: until
-- the heartbeats of the listed members lapse, and until those of the members of a lost state do.
local function pendingAcks()
  local known, unknown = 0, 0
  for id, member in pairs(unlapsed(field('members'))) do
    if id ~= input.process then known = math.max(known, member.lapsesAt - now) end
  end
  local inherited, resumed = unpack(call('HMGET', STATE, 'inherited', 'resumed'))
  if inherited or (input.watchedIn and (resumed or input.watchedIn ~= epoch)) then
    local lostAt = tonumber(resumed) or epoch / 1000
    unknown = math.max(0, math.min(${HEARTBEAT_LIFE_MS}, lostAt + ${HEARTBEAT_LIFE_MS} - now))
  end
  return { logLength(), math.ceil(known), math.ceil(unknown) }
end

-- Acknowledges the log up to input.applied. Returns the log's length and the lines after that one.
-- If some of those are overwritten, it returns no lines, and the member drops all its copies.
function operations.heartbeat()
  overrideMemoryLimit()
  local applied, length = input.epoch == epoch and input.applied, logLength()
  local members = unlapsed(field('members'))
  members[input.process] = { lapsesAt = now + ${HEARTBEAT_LIFE_MS}, applied = applied or 0 }
  keep('members', members)
  watched = true
  call('HSET', STATE, 'watched', 1)
  call('SET', WATCHED, 1, 'PX', ${HEARTBEAT_LIFE_MS})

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
  local members = unlapsed(field('members'))
  members[input.process] = nil
  keep('members', members)
  if not next(members) then call('DEL', WATCHED) end
  return {}
end

-- The last line that every other member has applied.
function operations.acknowledged()
  local line = logLength()
  for id, member in pairs(unlapsed(field('members'))) do
    if id ~= input.process then line = math.min(line, member.applied) end
  end
  return { line }
end
`;
