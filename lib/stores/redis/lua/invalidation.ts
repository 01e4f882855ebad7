import { FENCE_LIFE_MS } from '../lifetimes.js';

/** How many invalidations of tags a shard remembers. Older ones count against every tag. */
export const TAG_HISTORY = 32_768;

/**
 * An invalidation that has to reach several shards or local copies is not atomic:
 * 1. The tag is invalidated in shard A.
 * 2. A load reads an old entry from shard B or from a local copy, and stores its result in A.
 * 3. The tag is invalidated in B, which leaves the new entry in A.
 * So the group is fenced in step 1: it takes no writes until the invalidation is everywhere.
 *
 *   tags, tag/…  a counter and a ring of the latest invalidations of tags
 *   open…        for one group, the processes that have fenced it
 */
export const INVALIDATION = /* lua */ `
local function fenceField(group)
  return 'open' .. group
end

local function rememberTag(tag)
  local slot = 'tag/' .. call('HINCRBY', STATE, 'tags', 1) % ${TAG_HISTORY}
  local at, oldest = (field(slot) or ''):match('^(%d+)(.*)$')
  if oldest and field(oldest) == at then
    call('HDEL', STATE, oldest, fenceField(oldest))
    call('HSET', STATE, 'floor', at)
  end
  call('HSET', STATE, slot, sequence .. tag)
end

local function invalidateGroup(group)
  sequence = sequence + 1
  groupSequence, invalidatedAt = sequence, {}
  if group:sub(1, 1) == '#' then rememberTag(group) end
  call('HSET', STATE, 'sequence', sequence, 'marked', sequence, group, sequence)
  call('SET', VERSION, version())
end

-- Keys share 4,096 fields that say when one of them was last invalidated. That bounds the state.
local function stripeOf(key)
  return 'stripe/' .. redis.sha1hex(nameOf(key)):sub(1, 3)
end

local function invalidateKey(key)
  call('DEL', leaseKeyOf(key), key)
  sequence = sequence + 1
  call('HSET', STATE, 'sequence', sequence, stripeOf(key), sequence)
  log({ nameOf(key) })
end

-- Whether neither the key nor any of its groups can have been invalidated after a position.
local function untouchedSince(position, key, tags)
  return isValid(key, tags, position[1], position[2])
    and (tonumber(field(stripeOf(key))) or 0) <= position[2]
end

-- If a process died with its fence up, the fence lapses, and its invalidation is finished here.
local function isFenced(group)
  local fences, lapsed = readUnlapsed(fenceField(group))
  if lapsed then
    invalidateGroup(group)
    keep(fenceField(group), fences)
  end
  return next(fences) ~= nil
end

function operations.invalidate()
  overrideMemoryLimit()
  local acks = pendingAcks()
  local fencing = input.fencing == 'always' or (input.fencing == 'if-members' and acks[2] + acks[3] > 0)
  for _, group in ipairs(input.groups) do
    invalidateGroup(group)
    if fencing then
      local fences = readUnlapsed(fenceField(group))
      fences[input.process] = { lapsesAt = now + ${FENCE_LIFE_MS}, serial = input.serial }
      keep(fenceField(group), fences)
    end
  end
  log(input.groups)
  acks[1] = logLength()
  return { acks }
end

-- A process's later invalidation of a group replaces its earlier fence, so only that one lifts it.
function operations.unfence()
  overrideMemoryLimit()
  for _, group in ipairs(input.groups) do
    local fences = readUnlapsed(fenceField(group))
    local own = fences[input.process]
    if own and own.serial == input.serial then fences[input.process] = nil end
    keep(fenceField(group), fences)
    invalidateGroup(group)
  end
  return {}
end
`;
